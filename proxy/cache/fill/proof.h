/* Whether a reply's bytes are of the same version as a stored object's, and may be joined to it. */
#pragma once

#include "proxy/cache/fill/fetch_plan.h"

enum proof {
    PROOF_NONE,     /* it must be taken for another version */
    PROOF_POSSIBLE, /* the head speaks for it, but an overlap has yet to compare equal */
    PROOF_GIVEN,
};

/* Judges the reply to a PLAN_RESUME. */
enum proof proof_of(const struct query *query, const struct fetch_plan *plan,
                    const struct response *response);

/* ENTRY_RESUMABLE if parts could be proved to belong to this new object, or else 0. */
unsigned proof_resumable(const struct query *query, const struct entry_facts *facts,
                         const struct response *response);

/* Whether both bodies have the same content coding. */
bool proof_has_same_coding(const struct response *a, const struct response *b);
