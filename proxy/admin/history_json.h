/* The history as JSON: for the dashboard, and for its file. Each gives NULL if memory is short. */
#pragma once

#include "proxy/admin/history.h"
#include "proxy/http/json.h"
#include "proxy/rules/rules.h"

/* One span up to `now_ms`, which is since 1970: its totals, rankings and points. */
json_t *history_describe(const struct history *history, size_t span, int64_t now_ms,
                         const struct rules *rules);

json_t *history_pack(const struct history *history);

/* Adds what history_pack has made, and skips what makes no sense. False if none of it does. */
bool history_unpack(struct history *history, const json_t *packed);
