/* Writes a client's request anew, as one for the origin's URL. */
#pragma once

#include "proxy/http/request.h"

enum translation_flag {
    DROP_CREDENTIALS = 1,
    WANT_WHOLE_TEXT = 2, /* no range, and no coding that the rewriter can't undo */
    SKIP_CACHE = 4,
};

/* Returns NULL and fills `problem` on failure. */
struct request *translate_request(const struct request *asked, struct str url, unsigned flags,
                                  struct problem *problem);

/* A request of the mirror's own. Of the client's it has only Via and User-Agent. */
struct request *translate_to_probe(const struct request *asked, const char *method, struct str url,
                                   struct problem *problem);
