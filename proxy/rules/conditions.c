#include "proxy/rules/conditions.h"

bool conditions_ask_who(const struct conditions *conditions)
{
    return conditions->client.count > 0 || conditions->except_client.count > 0 ||
           conditions->user.len > 0 || conditions->except_user.len > 0;
}

bool conditions_are_set(const struct conditions *conditions)
{
    return conditions_ask_who(conditions) || conditions->method.len > 0 ||
           conditions->except_method.len > 0 || conditions->time.count > 0 ||
           conditions->except_time.count > 0;
}

static bool fits_client(const struct conditions *conditions, const struct address *client)
{
    if (client && network_list_contains(&conditions->except_client, client))
        return false;
    return conditions->client.count == 0 ||
           (client && network_list_contains(&conditions->client, client));
}

static bool is_named(const struct buf *names, struct str name,
                     bool (*equal)(struct str a, struct str b))
{
    for (struct str rest = buf_str(names); rest.len > 0;) {
        if (equal(str_cut(&rest, '\n'), name))
            return true;
    }
    return false;
}

static bool fits_name(const struct buf *names, const struct buf *exceptions, struct str name,
                      bool (*equal)(struct str a, struct str b))
{
    return (names->len == 0 || is_named(names, name, equal)) && !is_named(exceptions, name, equal);
}

static bool fits_time(const struct conditions *conditions, int64_t wall_ms)
{
    if (conditions->time.count == 0 && conditions->except_time.count == 0)
        return true;
    struct week_time now = week_time_of(wall_ms);
    return (conditions->time.count == 0 || schedule_covers(&conditions->time, now)) &&
           !schedule_covers(&conditions->except_time, now);
}

/* Some origins take "post" for POST, so a method's letter case must not get round a rule. */
bool conditions_hold(const struct conditions *conditions, const struct requester *requester)
{
    return fits_client(conditions, requester->client) &&
           fits_name(&conditions->user, &conditions->except_user, requester->user, str_equal) &&
           fits_name(&conditions->method, &conditions->except_method, requester->method,
                     str_equal_nocase) &&
           fits_time(conditions, requester->wall_ms);
}
