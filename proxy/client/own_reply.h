/* The replies that the proxy makes up itself. */
#pragma once

#include "proxy/http/problem.h"
#include "proxy/origin/upstream.h"

#define PROXY_CHALLENGE "Basic realm=\"wisecache\", charset=\"UTF-8\""

/* Adds the status line and fields, but none for framing or for the connection. */
void own_reply_write_head(struct buf *out, const struct upstream *upstream, int status,
                          const char *content_type); /* NULL if there is no body */

/* Adds an HTML page that names the cause. `request` may be NULL. */
void own_reply_write_page(struct buf *out, const struct problem *problem,
                          const struct request *request);
