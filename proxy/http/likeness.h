/* Whether a reply's head describes a body that is stored, though it does not bring that body. */
#pragma once

#include "proxy/http/range.h"

/* What it takes. */
enum likeness_standard {
    LIKENESS_OF_VERSION, /* the URL's content may change: a strong ETag or a digest must agree */
    LIKENESS_OF_FILE,    /* it never changes, so the length will do unless the ETags differ */
    LIKENESS_OF_DIGEST,  /* the URL names its digest, so ETags may differ too */
};

/* Whether the head has what LIKENESS_OF_VERSION needs. */
bool likeness_names_version(const struct response *response);

/* `reply` answers a HEAD or a range. `length` is the stored body's, and may be LENGTH_UNKNOWN. */
bool likeness_holds(const struct response *stored, uint64_t length, const struct response *reply,
                    enum likeness_standard standard);
