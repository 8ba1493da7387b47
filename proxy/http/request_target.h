/* A request's target and Host, put right where clients are careless. Only for request.c. */
#pragma once

#include "proxy/http/request.h"

/*
 * Sets `form` and `url` from `target` and the fields. Userinfo and a fragment are dropped, spaces
 * are escaped, and the host gets the spelling that url_parse wants, so that every check sees the
 * address that is connected to.
 */
bool request_read_target(struct request *request, const struct url *tls_site,
                         struct problem *problem);
