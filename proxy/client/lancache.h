/* What tools that look for a lancache expect of it. */
#pragma once

#include "proxy/http/request.h"

bool lancache_is_heartbeat(const struct request *request);

/* Whether the request says that a cache of this name has passed it on. */
bool lancache_has_processed(const struct request *request, struct str name);

/* Adds the fields of the heartbeat's 204. */
void lancache_write_heartbeat(struct buf *out, struct str name);
