#include "proxy/http/freshness.h"

#include "tests/unit/proxy/http/messages.h"

#define CC "Cache-Control: "

enum {
    HEURISTIC_MAX = 1000
};

static struct freshness arriving_now(int status, const char *lines)
{
    return freshness_of(reply_with(status, lines), NOW_MS, NOW_MS, HEURISTIC_MAX);
}

static struct cache_control asking(const char *lines)
{
    struct cache_control directives;
    cache_control_of_request(&directives, fields_with(lines));
    return directives;
}

TEST(the_lifetime_comes_from_the_best_source)
{
    static const struct {
        int status;
        const char *lines;
        int64_t lifetime;
        uint32_t flags;
    } rows[] = {
        {200, CC "max-age=60, s-maxage=5", 5, FRESHNESS_EXPLICIT | FRESHNESS_MUST_REVALIDATE},
        {500, CC "max-age=60\r\nExpires: " HOUR_AGO, 60, FRESHNESS_EXPLICIT},
        {200, CC "max-age=x\r\nExpires: " HOUR_AHEAD, 0, FRESHNESS_EXPLICIT},
        {200, "Expires: " HOUR_AHEAD "\r\nDate: " HOUR_AGO, 7200, FRESHNESS_EXPLICIT},
        {200, "Expires: " HOUR_AHEAD "\r\nDate: soon", 3600, FRESHNESS_EXPLICIT},
        {200, "Expires: " SECOND_AGO, 0, FRESHNESS_EXPLICIT},
        {200, "Expires: 0\r\nLast-Modified: " HOUR_AGO, 0, FRESHNESS_EXPLICIT},
        {200, "Expires: " HOUR_AHEAD "\r\nExpires: " HOUR_AGO, 0, FRESHNESS_EXPLICIT},
        {200, "Expires: Fri, 31 Dec 9999 23:59:59 GMT", SECONDS_MAX, FRESHNESS_EXPLICIT},
        {200, "Last-Modified: " HOUR_AGO, 360, 0},
        {404, "Last-Modified: Thu, 01 Jan 1970 00:00:00 GMT", HEURISTIC_MAX, 0},
        {200, "Last-Modified: " HOUR_AHEAD, 0, 0},
        {302, "Last-Modified: " HOUR_AGO, 0, 0},
        {599, CC "public\r\nLast-Modified: " HOUR_AGO, 360, 0},
        {200, CC "no-cache, immutable", 0, FRESHNESS_NO_CACHE | FRESHNESS_IMMUTABLE},
        {200, CC "proxy-revalidate", 0, FRESHNESS_MUST_REVALIDATE},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct freshness freshness = arriving_now(rows[i].status, rows[i].lines);
        check_number(rows[i].lines, freshness.lifetime, rows[i].lifetime);
        check_number(rows[i].lines, freshness.flags, rows[i].flags);
    }
}

TEST(the_age_is_the_greater_of_stated_and_apparent)
{
    static const struct {
        const char *lines;
        int64_t delay_ms, age_ms;
    } rows[] = {
        {"Date: " NOW_TEXT, 0, 0},
        {"Date: " SECOND_AGO, 0, 1900},
        {"Date: " HOUR_AHEAD, 20, 20},
        {"Age: 5\r\nDate: " HOUR_AGO, 0, 3600900},
        {"Age: 5", 250, 5250},
        {"Age: 5", -250, 5000},
        {"Age: 5, 9", 0, 5000},
        {"Age: 0\r\nAge: 9", 0, 0},
        {"Age: -5", 0, 0},
        {"Age: 5.0", 0, 0},
        {"Age: 99999999999999999999", 0, SECONDS_MAX * 1000},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        int64_t received = NOW_MS + 900;
        struct freshness freshness =
            freshness_of(reply_with(200, rows[i].lines), received - rows[i].delay_ms, received, 0);
        check_number(rows[i].lines, received - freshness.born_ms, rows[i].age_ms);
    }
    struct freshness freshness = {.born_ms = NOW_MS};
    assert_int_equal(freshness_age(&freshness, NOW_MS + 1999), 1);
    assert_int_equal(freshness_age(&freshness, NOW_MS - 5000), 0);
    assert_int_equal(freshness_age(&freshness, INT64_MAX), SECONDS_MAX);
}

TEST(a_reply_from_the_future_has_just_expired)
{
    struct freshness freshness = arriving_now(200, CC "max-age=10, immutable");
    struct cache_control request = asking("");
    assert_int_equal(freshness_judge(&freshness, &request, NOW_MS - 1000), REUSE_FRESH);
    assert_int_equal(freshness_judge(&freshness, &request, NOW_MS - 1001), REUSE_EXPIRED);
    assert_int_equal(freshness_age(&freshness, NOW_MS - 3600000), 10);
    assert_true(freshness_covers_outage(&freshness, &request, NOW_MS - 3600000, 1));
}

TEST(reuse_depends_on_both_messages)
{
#define TEN CC "max-age=10"
#define SWR TEN ", stale-while-revalidate=5"
    static const struct {
        const char *reply, *request;
        int64_t age_ms;
        enum reuse reuse;
    } rows[] = {
        {TEN, "", 9999, REUSE_FRESH},
        {TEN, "", 10000, REUSE_EXPIRED},
        {CC "max-age=0", "", -5000, REUSE_EXPIRED},
        {TEN ", no-cache", CC "max-stale", 0, REUSE_EXPIRED},
        {TEN, CC "no-cache", 0, REUSE_REFUSED},
        {TEN, CC "max-age=0", 0, REUSE_REFUSED},
        {TEN, CC "max-age=5", 4999, REUSE_FRESH},
        {TEN, CC "max-age=5", 5001, REUSE_REFUSED},
        {TEN, CC "min-fresh=3", 7000, REUSE_FRESH},
        {TEN, CC "min-fresh=3", 7001, REUSE_REFUSED},
        {TEN, CC "max-stale=5", 14999, REUSE_STALE},
        {TEN, CC "max-stale=5", 15001, REUSE_EXPIRED},
        {TEN, CC "max-stale, max-age=11", 12000, REUSE_EXPIRED},
        {TEN ", must-revalidate", "", 9999, REUSE_FRESH},
        {TEN ", must-revalidate", CC "max-stale", 10000, REUSE_EXPIRED},
        {TEN ", immutable", CC "max-age=0", 9000, REUSE_FRESH},
        {TEN ", immutable", CC "no-cache", 9000, REUSE_REFUSED},
        {TEN ", immutable", CC "max-age=0, max-stale", 11000, REUSE_EXPIRED},
        {SWR, "", 14999, REUSE_WHILE_REVALIDATING},
        {SWR, "", 15000, REUSE_EXPIRED},
        {SWR, CC "max-stale", 11000, REUSE_WHILE_REVALIDATING},
        {SWR, CC "max-stale=1", 12000, REUSE_EXPIRED},
        {SWR, CC "max-age=60", 11000, REUSE_EXPIRED},
        {SWR, CC "no-cache", 11000, REUSE_EXPIRED},
        {SWR ", s-maxage=10", "", 11000, REUSE_EXPIRED},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct freshness freshness = arriving_now(200, rows[i].reply);
        struct cache_control request = asking(rows[i].request);
        char row[200];
        snprintf(row, sizeof row, "%s | %s | %d", rows[i].reply, rows[i].request,
                 (int)rows[i].age_ms);
        check_number(row, freshness_judge(&freshness, &request, NOW_MS + rows[i].age_ms),
                     rows[i].reuse);
    }
}

TEST(stale_replies_cover_failures_only_where_allowed)
{
#define SIE TEN ", stale-if-error=5"
    static const struct {
        const char *reply, *request;
        int64_t age;
        bool error, outage;
    } rows[] = {
        {TEN, "", 109, false, true},
        {TEN, "", 110, false, false},
        {SIE, "", 14, true, true},
        {SIE, "", 15, false, false},
        {TEN, CC "stale-if-error=200", 200, true, true},
        {TEN, CC "no-cache", 11, false, false},
        {TEN, CC "max-age=0", 5, false, true},
        {SIE ", must-revalidate", "", 11, false, false},
        {SIE ", no-cache", "", 1, false, false},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct freshness freshness = arriving_now(200, rows[i].reply);
        struct cache_control request = asking(rows[i].request);
        int64_t now = NOW_MS + rows[i].age * 1000;
        check_number(rows[i].reply, freshness_covers_error(&freshness, &request, now),
                     rows[i].error);
        check_number(rows[i].reply, freshness_covers_outage(&freshness, &request, now, 100),
                     rows[i].outage);
    }
}

TEST(rules_replace_only_what_they_should)
{
    static const struct {
        int status;
        const char *lines;
        struct freshness_rule rule;
        uint32_t lifetime, stale_while_revalidate, flags;
    } rows[] = {
        {200, SWR, {LIFETIME_FROM_ORIGIN, 0, .immutable = false}, 10, 5, FRESHNESS_EXPLICIT},
        {200, SWR, {LIFETIME_DEFAULT, 99, .immutable = false}, 10, 5, FRESHNESS_EXPLICIT},
        {206,
         "Last-Modified: " HOUR_AGO,
         {LIFETIME_DEFAULT, 99, .immutable = true},
         99,
         0,
         FRESHNESS_IMMUTABLE},
        {200,
         SWR ", no-cache, immutable",
         {LIFETIME_OVERRIDE, 99, .immutable = false},
         99,
         5,
         FRESHNESS_EXPLICIT},
        {200, SWR, {LIFETIME_OVERRIDE, 0, .immutable = false}, 0, 0, FRESHNESS_EXPLICIT},
        {404, "", {LIFETIME_OVERRIDE, 99, .immutable = true}, 0, 0, 0},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct freshness ruled = freshness_under_rule(arriving_now(rows[i].status, rows[i].lines),
                                                      rows[i].status, &rows[i].rule);
        check_number(rows[i].lines, ruled.lifetime, rows[i].lifetime);
        check_number(rows[i].lines, ruled.stale_while_revalidate, rows[i].stale_while_revalidate);
        check_number(rows[i].lines, ruled.flags, rows[i].flags);
    }
}

TEST(an_ordinary_renewal_is_not_stricter)
{
    struct freshness before = arriving_now(200, SWR ", stale-if-error=5"), after = before;
    after.born_ms += 11000;
    assert_false(freshness_is_stricter(&after, &before, after.born_ms));
    after.flags |= FRESHNESS_NO_CACHE;
    assert_true(freshness_is_stricter(&after, &before, after.born_ms));
}

static struct freshness random_freshness(uint64_t *seed)
{
    struct freshness freshness = {.born_ms = -1000 * (int64_t)random_below(seed, 4)};
    freshness.lifetime = (uint32_t)random_below(seed, 5);
    freshness.stale_while_revalidate = (uint32_t)random_below(seed, 3);
    freshness.stale_if_error = (uint32_t)random_below(seed, 3);
    freshness.flags = (uint32_t)random_below(seed, 16);
    return freshness;
}

/* One bit for each way in which it could be served. */
static unsigned uses_of(const struct freshness *freshness, const struct cache_control *request,
                        int64_t now)
{
    return (freshness_judge(freshness, request, now) < REUSE_EXPIRED ? 1 : 0) |
           (freshness_covers_error(freshness, request, now) ? 2 : 0) |
           (freshness_covers_outage(freshness, request, now, 4) ? 4 : 0);
}

TEST(what_is_not_stricter_forbids_no_reuse)
{
    const struct cache_control requests[] = {
        asking(""),
        asking(CC "max-age=2"),
        asking(CC "max-stale=2"),
        asking(CC "min-fresh=1"),
        asking(CC "no-cache"),
        asking(CC "stale-if-error=3"),
        asking(CC "max-age=4, max-stale"),
    };
    uint64_t seed = 1;
    for (int round = 0; round < 50000; round++) {
        struct freshness before = random_freshness(&seed), after = random_freshness(&seed);
        if (freshness_is_stricter(&after, &before, 0))
            continue;
        for (int64_t now = 0; now < 10000; now += 500) {
            for (size_t i = 0; i < COUNT_OF(requests); i++)
                assert_int_equal(
                    uses_of(&before, &requests[i], now) & ~uses_of(&after, &requests[i], now), 0);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_lifetime_comes_from_the_best_source),
        cmocka_unit_test(the_age_is_the_greater_of_stated_and_apparent),
        cmocka_unit_test(a_reply_from_the_future_has_just_expired),
        cmocka_unit_test(reuse_depends_on_both_messages),
        cmocka_unit_test(stale_replies_cover_failures_only_where_allowed),
        cmocka_unit_test(rules_replace_only_what_they_should),
        cmocka_unit_test(an_ordinary_renewal_is_not_stricter),
        cmocka_unit_test(what_is_not_stricter_forbids_no_reuse),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
