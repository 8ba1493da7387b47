/* Asking the origin for whole slices in place of a client's range, so that they can be stored. */
#pragma once

#include "proxy/cache/objects/query.h"

enum {
    SKIP_MAX = 4 * SLICE_SIZE /* bytes to wait out for a client whose Range the origin ignored */
};

/*
 * Whether the origin may be asked for other bytes than the client's, and more than once.
 * Credentials and signatures may cover the range, or be good for only one request.
 */
bool widening_is_safe(const struct query *query);

/*
 * Gives the whole slices that hold the request's first range. The others become gaps of the new
 * object. Returns false if there is nothing to change.
 */
bool widening_apply(const struct request *request, struct range *widened);

/* Whether the reply to a changed range may be worse than the client's own would have been. */
bool widening_is_refused(const struct request *request, const struct response *response);
