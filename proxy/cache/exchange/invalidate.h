/* Dropping URLs for unsafe methods (RFC 9111 section 4.4). */
#pragma once

#include "proxy/cache/objects/shared.h"

/*
 * Drops the URL of an unsafe request, and those of the same origin that its reply names, unless the
 * reply is an error. `response` is NULL if none came: the origin may still have acted. Peers are
 * told through `remote`, which is NULL on a single machine. Returns whether any was cached here.
 */
bool invalidate_after(struct cache *cache, struct remote_lookup *remote,
                      const struct request *request, const struct response *response);
