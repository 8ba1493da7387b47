/* The document at /status. Scripts depend on it: members may be added, but never changed. */
#pragma once

#include "proxy/admin/stats.h"
#include "proxy/http/json.h"

/* Returns NULL if memory is short. */
json_t *status_describe(const struct stats *stats);
