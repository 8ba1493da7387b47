/* Misses, as JSON: their reasons, and the rules that would end them. */
#pragma once

#include "proxy/http/json.h"
#include "proxy/log/ranking.h"
#include "proxy/rules/rules.h"

/* As json_with, for the members "reason" and "reason_text". */
json_t *misses_with_reason(json_t *object, enum miss_reason reason);

/* A rank of RANKING_REPEATS. Returns NULL if memory is short. */
json_t *misses_describe_repeat(const struct rank *rank, const struct rules *rules);
