/* Which caps the [limit] sections put on a transfer. */
#pragma once

#include "proxy/limit/shaper.h"
#include "proxy/rules/rules.h"

struct traffic_kind {
    const struct url *url;
    struct requester requester; /* without a client for a fetch, which any number may share */
    bool is_connect;
    bool is_hit;
    bool is_from_origin; /* a fetch or a tunnel */
};

struct rule;

bool limit_matches(const struct rule *limit, const struct traffic_kind *kind);

/* Adds a struct cap for each. */
void caps_find(struct buf *caps, const struct rules *limits, const struct traffic_kind *kind);
