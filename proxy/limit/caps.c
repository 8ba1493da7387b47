#include "proxy/limit/caps.h"

#include <stdio.h>

#include "proxy/rules/rule.h"

static void add_cap(struct buf *caps, uint64_t rate, const struct rule *limit, const char *key,
                    struct str owner)
{
    if (rate == 0)
        return;
    struct cap cap = {.rate = rate};
    snprintf(cap.name, sizeof cap.name, "%s %s %.*s", limit->name, key, STR_ARGS(owner));
    buf_add(caps, (struct str){(const char *)&cap, sizeof cap});
}

/* A limit that names users gives each its rate, on however many machines. */
static void add_client_caps(struct buf *caps, const struct rule *limit,
                            const struct requester *requester)
{
    char address[ADDRESS_TEXT_MAX];
    if (limit->conditions.user.len > 0)
        add_cap(caps, limit->rates.client, limit, "user", requester->user);
    else
        add_cap(caps, limit->rates.client, limit, "client",
                str_of(address_format_ip(requester->client, address)));
    add_cap(caps, limit->rates.group, limit, "group", STR(""));
}

bool limit_matches(const struct rule *limit, const struct traffic_kind *kind)
{
    return conditions_hold(&limit->conditions, &kind->requester) &&
           rule_covers(limit, kind->url, kind->is_connect);
}

void caps_find(struct buf *caps, const struct rules *limits, const struct traffic_kind *kind)
{
    for (size_t i = 0; i < limits->count; i++) {
        const struct rule *limit = limits->items[i];
        if (!limit_matches(limit, kind))
            continue;
        if (kind->requester.client && !(kind->is_hit && limit->rates.exempt_hits))
            add_client_caps(caps, limit, &kind->requester);
        if (kind->is_from_origin)
            add_cap(caps, limit->rates.origin, limit, "origin", STR(""));
    }
}
