/* What a rule asks of a URL beyond its host and path: its port, its query, or a pattern. */
#pragma once

#include "base/port_set.h"
#include "proxy/http/url.h"
#include "proxy/rules/pattern.h"

/* An empty list sets no condition. */
struct url_conditions {
    struct port_set port;
    struct patterns host_pattern, except_host_pattern;
    struct patterns url, except_url;
    struct patterns path_and_query, except_path_and_query;
    bool has_ports, has_host_patterns, has_patterns; /* set by url_conditions_index */
};

bool url_conditions_are_set(const struct url_conditions *conditions);

/* Called once they are complete. Returns whether they are set. */
bool url_conditions_index(struct url_conditions *conditions);

/* In doubt they hold, or a client could spell its way round a rule. */
bool url_conditions_hold(const struct url_conditions *conditions, const struct url *url,
                         bool is_tunnel);
