#include "proxy/http/freshness.h"

#include "base/clock.h"
#include "proxy/http/date.h"
#include "proxy/http/syntax.h"

enum {
    MS = 1000,
    HEURISTIC_DIVISOR = 10,
};

static int64_t larger(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

static uint32_t clamp_seconds(int64_t seconds, int64_t limit)
{
    return (uint32_t)(seconds > limit ? limit : larger(seconds, 0));
}

/* Only the first member counts, and one that is not a number is ignored (RFC 9111 section 5.1). */
static int64_t read_age(const struct fields *fields)
{
    struct field_cursor cursor = fields_members(fields, FIELD_AGE);
    struct str first;
    uint64_t age;
    if (field_cursor_next(&cursor, &first) && syntax_read_number(first, SECONDS_MAX, &age))
        return (int64_t)age;
    return 0;
}

bool status_is_cacheable_by_default(int status)
{
    static const int statuses[] = {200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501};
    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        if (statuses[i] == status)
            return true;
    }
    return false;
}

static int64_t explicit_lifetime(const struct fields *fields,
                                 const struct cache_control *directives, int64_t date)
{
    if (directives->s_maxage != DIRECTIVE_ABSENT)
        return directives->s_maxage;
    if (directives->max_age != DIRECTIVE_ABSENT)
        return directives->max_age;
    if (!fields_have(fields, FIELD_BIT(EXPIRES)))
        return DIRECTIVE_ABSENT;
    int64_t expires;
    return date_of_field(fields, FIELD_EXPIRES, &expires) ? larger(expires - date, 0) : 0;
}

static int64_t guessed_lifetime(const struct response *response,
                                const struct cache_control *directives, int64_t date)
{
    int64_t modified;
    if ((directives->is_public || status_is_cacheable_by_default(response->status)) &&
        date_of_field(&response->fields, FIELD_LAST_MODIFIED, &modified))
        return (date - modified) / HEURISTIC_DIVISOR;
    return 0;
}

static uint32_t flags_of(const struct cache_control *directives)
{
    bool must_revalidate = directives->must_revalidate || directives->proxy_revalidate ||
                           directives->s_maxage != DIRECTIVE_ABSENT;
    return (directives->no_cache ? FRESHNESS_NO_CACHE : 0) |
           (must_revalidate ? FRESHNESS_MUST_REVALIDATE : 0) |
           (directives->immutable ? FRESHNESS_IMMUTABLE : 0);
}

struct freshness freshness_of(const struct response *response, int64_t requested_ms,
                              int64_t received_ms, uint32_t heuristic_max)
{
    const struct fields *fields = &response->fields;
    struct cache_control directives;
    cache_control_of_response(&directives, fields);
    int64_t date, wall_ms = clock_cache_to_wall(received_ms);
    if (!date_of_field(fields, FIELD_DATE, &date))
        date = wall_ms / MS;

    int64_t apparent_age_ms = wall_ms - date * MS;
    int64_t stated_age_ms = read_age(fields) * MS + larger(received_ms - requested_ms, 0);
    struct freshness freshness = {
        .born_ms = received_ms - larger(apparent_age_ms < MS ? 0 : apparent_age_ms, stated_age_ms),
        .stale_while_revalidate = clamp_seconds(directives.stale_while_revalidate, SECONDS_MAX),
        .stale_if_error = clamp_seconds(directives.stale_if_error, SECONDS_MAX),
        .flags = flags_of(&directives),
    };

    int64_t lifetime = explicit_lifetime(fields, &directives, date);
    if (lifetime != DIRECTIVE_ABSENT) {
        freshness.lifetime = clamp_seconds(lifetime, SECONDS_MAX);
        freshness.flags |= FRESHNESS_EXPLICIT;
    } else {
        lifetime = guessed_lifetime(response, &directives, date);
        freshness.lifetime = clamp_seconds(lifetime, heuristic_max);
    }
    return freshness;
}

bool freshness_rule_applies(int status)
{
    return status == 200 || status == 206;
}

struct freshness freshness_under_rule(struct freshness freshness, int status,
                                      const struct freshness_rule *rule)
{
    if (!freshness_rule_applies(status))
        return freshness;
    if (rule->mode == LIFETIME_OVERRIDE) {
        freshness.lifetime = rule->lifetime;
        freshness.flags &= ~(uint32_t)(FRESHNESS_NO_CACHE | FRESHNESS_IMMUTABLE);
        if (rule->lifetime == 0)
            freshness.stale_while_revalidate = 0;
    } else if (rule->mode == LIFETIME_DEFAULT && !(freshness.flags & FRESHNESS_EXPLICIT)) {
        freshness.lifetime = rule->lifetime;
    }
    if (rule->immutable)
        freshness.flags |= FRESHNESS_IMMUTABLE;
    if (rule->is_registry) {
        freshness.flags &= ~(uint32_t)FRESHNESS_MUST_REVALIDATE;
        freshness.stale_if_error = rule->stale_if_error;
    }
    return freshness;
}

/* One from the future was stored before the clock was set back, so its true age is unknown. */
static int64_t age_ms(const struct freshness *freshness, int64_t now_ms)
{
    if (now_ms < freshness->born_ms - MS)
        return (int64_t)freshness->lifetime * MS;
    return larger(now_ms - freshness->born_ms, 0);
}

/* Negative while it is fresh. */
static int64_t staleness_ms(const struct freshness *freshness, int64_t now_ms)
{
    return age_ms(freshness, now_ms) - (int64_t)freshness->lifetime * MS;
}

int64_t freshness_age(const struct freshness *freshness, int64_t now_ms)
{
    return clamp_seconds(age_ms(freshness, now_ms) / MS, SECONDS_MAX);
}

/* Whether the reply rules out every use without validation, now and later. */
static bool demands_validation(const struct freshness *freshness, int64_t now_ms)
{
    return (freshness->flags & FRESHNESS_NO_CACHE) ||
           ((freshness->flags & FRESHNESS_MUST_REVALIDATE) && staleness_ms(freshness, now_ms) >= 0);
}

static bool request_refuses(const struct freshness *freshness, const struct cache_control *request,
                            int64_t now_ms)
{
    int64_t staleness = staleness_ms(freshness, now_ms);
    if (request->no_cache || (request->min_fresh > 0 && -staleness < request->min_fresh * MS))
        return true;
    if (request->max_age == DIRECTIVE_ABSENT ||
        (staleness < 0 && (freshness->flags & FRESHNESS_IMMUTABLE)))
        return false;
    return age_ms(freshness, now_ms) >= request->max_age * MS;
}

enum reuse freshness_judge(const struct freshness *freshness, const struct cache_control *request,
                           int64_t now_ms)
{
    if (demands_validation(freshness, now_ms))
        return REUSE_EXPIRED;
    int64_t staleness = staleness_ms(freshness, now_ms);
    if (request_refuses(freshness, request, now_ms))
        return staleness < 0 ? REUSE_REFUSED : REUSE_EXPIRED;
    if (staleness < 0)
        return REUSE_FRESH;

    /* A client that gives max-age or max-stale takes no more staleness than max-stale names. */
    bool client_allows = staleness < request->max_stale * MS;
    bool client_is_silent =
        request->max_age == DIRECTIVE_ABSENT && request->max_stale == DIRECTIVE_ABSENT;
    if (staleness < (int64_t)freshness->stale_while_revalidate * MS &&
        (client_allows || client_is_silent))
        return REUSE_WHILE_REVALIDATING;
    return client_allows ? REUSE_STALE : REUSE_EXPIRED;
}

bool freshness_is_usable(const struct freshness *freshness, int64_t now_ms)
{
    int64_t grace = larger(freshness->stale_while_revalidate, freshness->stale_if_error);
    return !demands_validation(freshness, now_ms) && staleness_ms(freshness, now_ms) < grace * MS;
}

bool freshness_covers_error(const struct freshness *freshness, const struct cache_control *request,
                            int64_t now_ms)
{
    int64_t window = larger(freshness->stale_if_error, request->stale_if_error);
    return window > 0 && !demands_validation(freshness, now_ms) &&
           staleness_ms(freshness, now_ms) < window * MS;
}

bool freshness_covers_outage(const struct freshness *freshness, const struct cache_control *request,
                             int64_t now_ms, int64_t max_stale)
{
    if (freshness_covers_error(freshness, request, now_ms))
        return true;
    return !demands_validation(freshness, now_ms) && freshness->stale_if_error == 0 &&
           !request->no_cache &&
           staleness_ms(freshness, now_ms) < (int64_t)clamp_seconds(max_stale, SECONDS_MAX) * MS;
}

/* When a window that opens at expiry closes. */
static int64_t window_end_ms(const struct freshness *freshness, uint32_t window)
{
    return freshness->born_ms + ((int64_t)freshness->lifetime + window) * MS;
}

static bool closes_sooner(const struct freshness *after, uint32_t after_window,
                          const struct freshness *before, uint32_t before_window, int64_t now_ms)
{
    int64_t end = window_end_ms(before, before_window);
    return before_window > 0 && end > now_ms &&
           (after_window == 0 || window_end_ms(after, after_window) < end);
}

bool freshness_is_stricter(const struct freshness *after, const struct freshness *before,
                           int64_t now_ms)
{
    if (demands_validation(before, now_ms))
        return false;
    uint32_t gained = after->flags & ~before->flags, lost = before->flags & ~after->flags;
    if ((gained & (FRESHNESS_NO_CACHE | FRESHNESS_MUST_REVALIDATE)) ||
        ((lost & FRESHNESS_IMMUTABLE) && staleness_ms(before, now_ms) < 0))
        return true;
    /* Even in the past these matter, to a request's max-age and max-stale. */
    if (after->born_ms < before->born_ms || window_end_ms(after, 0) < window_end_ms(before, 0))
        return true;
    /* A window of its own takes the place of the operator's, which may be longer. */
    if (after->stale_if_error > 0 && before->stale_if_error == 0)
        return true;
    return closes_sooner(after, after->stale_while_revalidate, before,
                         before->stale_while_revalidate, now_ms) ||
           closes_sooner(after, after->stale_if_error, before, before->stale_if_error, now_ms);
}
