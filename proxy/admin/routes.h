/* What the admin port serves. */
#pragma once

#include "proxy/admin/call.h"
#include "proxy/http/request.h"

/*
 * Answers a request that the guard has admitted: afterwards the call has its reply, or is deferred.
 * Parameters are read from the query and from `form`, the request's body.
 */
void routes_dispatch(struct admin_call *call, const struct request *request, struct str form);
