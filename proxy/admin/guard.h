/* Who may use the admin port. It does no I/O. */
#pragma once

#include "base/address.h"
#include "proxy/admin/token.h"
#include "proxy/http/request.h"

struct admin_guard {
    struct admin_token token;
    char hostname[URL_HOST_MAX + 1]; /* this machine's */
};

/* The two ends of a connection. */
struct endpoints {
    struct address local, remote;
};

/*
 * Returns false and fills `problem` if the request names another host (as after DNS rebinding),
 * comes from another site's page, or lacks the token. Only reading from loopback needs none.
 */
bool guard_admits(const struct admin_guard *guard, const struct endpoints *ends,
                  const struct request *request, struct problem *problem);
