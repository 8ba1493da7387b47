/* Dropping URLs: for an operator's purge, and for unsafe methods (RFC 9111 section 4.4). */
#pragma once

#include "proxy/cache/cache.h"

/* Returns whether anything was cached. */
bool invalidate_url(struct cache *cache, const struct url *url);

/*
 * Drops the URL of an unsafe request, and those of the same origin that its reply names, unless the
 * reply is an error. `response` is NULL if none came: the origin may still have acted.
 * Returns whether any of them was cached.
 */
bool invalidate_after(struct cache *cache, const struct request *request,
                      const struct response *response);
