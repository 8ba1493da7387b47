#include "proxy/limit/shaper.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

#include "base/numbers.h"

#define K UINT64_C(1024)
#define M (K * K)
#define CAPS(...)                                                                                  \
    (const struct cap[]){__VA_ARGS__},                                                             \
        sizeof((const struct cap[]){__VA_ARGS__}) / sizeof(struct cap)

enum {
    READERS_MAX = 32,
    PIECE = 64 * 1024,
};

/* It takes all that it may, and after a refusal asks again only once it is woken. */
struct reader {
    struct shaper_flow *flow;
    uint64_t demand; /* bytes a second, if it can't take more */
    bool is_background, is_asleep;
    uint64_t got;
};

static struct shaper shaper;
static struct reader readers[READERS_MAX];
static size_t reader_count;
static uint64_t now_ms;
static unsigned seed;

static void wake(void *waiter)
{
    ((struct reader *)waiter)->is_asleep = false;
}

static int set_up(void **state)
{
    (void)state;
    shaper_init(&shaper, wake);
    now_ms = 1000000;
    seed = 1;
    shaper_advance(&shaper, now_ms);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    while (reader_count > 0)
        shaper_close(&shaper, readers[--reader_count].flow);
    shaper_free(&shaper);
    return 0;
}

static struct reader *add_reader(const char *client, const struct cap *caps, size_t count)
{
    struct reader *reader = &readers[reader_count++];
    *reader = (struct reader){.flow = shaper_open(&shaper, str_of(client), reader)};
    assert_true(reader->flow && shaper_set_caps(&shaper, reader->flow, caps, count));
    return reader;
}

static void read_some(struct reader *reader, uint64_t elapsed_ms)
{
    uint64_t most = reader->demand ? reader->demand * elapsed_ms / 1000 : UINT64_MAX;
    while (!reader->is_asleep && reader->got < most) {
        size_t taken = shaper_take(&shaper, reader->flow, PIECE, reader->is_background);
        size_t used = u64_min(taken, most - reader->got);
        if (used < taken)
            shaper_give_back(reader->flow, taken - used);
        reader->got += used;
        reader->is_asleep = taken == 0;
    }
}

/* The clock moves in uneven steps. The readers run in a fixed order, which must favour none. */
static void run(uint64_t seconds, unsigned longest_step_ms)
{
    for (size_t i = 0; i < reader_count; i++)
        readers[i].got = 0;
    for (uint64_t start = now_ms, end = start + seconds * 1000; now_ms < end;) {
        now_ms = u64_min(end, now_ms + 1 + (unsigned)rand_r(&seed) % longest_step_ms);
        shaper_advance(&shaper, now_ms);
        for (size_t i = 0; i < reader_count; i++)
            read_some(&readers[i], now_ms - start);
    }
}

#define assert_near(got, wanted) assert_in_range(got, (wanted)*97 / 100, (wanted)*103 / 100)

static void a_rate_is_kept_however_late_the_ticks_are(void **state)
{
    static const uint64_t rates[] = {K, 1500, 56 * K, 2 * M, 100 * M};
    for (size_t i = 0; i < COUNT_OF(rates); i++) {
        for (unsigned step_ms = 1; step_ms <= 81; step_ms *= 9) {
            uint64_t seconds = rates[i] < 56 * K ? 200 : 5;
            struct reader *reader = add_reader("a", CAPS({"a", rates[i]}));
            run(seconds, step_ms);
            assert_near(reader->got, seconds * rates[i]);
            tear_down(state);
            set_up(state);
        }
    }
}

static void clients_share_alike_and_so_do_the_flows_of_each(void **state)
{
    static const uint64_t rates[] = {64 * K, 1229 * K, 20 * M};
    for (size_t i = 0; i < COUNT_OF(rates); i++) {
        for (size_t j = 0; j < 7; j++)
            add_reader(j < 5 ? "greedy" : j == 5 ? "b" : "c", CAPS({"group", rates[i]}));
        run(60, 7);
        for (size_t j = 0; j < 7; j++)
            assert_near(readers[j].got, 60 * rates[i] / (j < 5 ? 15 : 3));
        tear_down(state);
        set_up(state);
    }
}

static void what_some_cannot_take_goes_to_the_others(void **state)
{
    (void)state;
    struct reader *capped = add_reader("a", CAPS({"a", M}, {"group", 10 * M}));
    struct reader *slow = add_reader("b", CAPS({"group", 10 * M}));
    struct reader *first = add_reader("c", CAPS({"group", 10 * M}));
    struct reader *second = add_reader("d", CAPS({"d", 5 * M}, {"group", 10 * M}));
    struct reader *apart = add_reader("e", CAPS({"other", 3 * M}));
    slow->demand = M;
    run(10, 3);
    assert_near(capped->got, 10 * M);
    assert_near(slow->got, 10 * M);
    assert_near(first->got, 40 * M);
    assert_near(second->got, 40 * M);
    assert_near(apart->got, 30 * M);
}

static void the_background_gets_what_clients_leave(void **state)
{
    (void)state;
    struct reader *prefetch = add_reader("", CAPS({"origins", 4 * M}));
    prefetch->is_background = true;
    run(10, 3);
    assert_near(prefetch->got, 40 * M);

    struct reader *client = add_reader("", CAPS({"origins", 4 * M}));
    client->demand = 3 * M;
    run(10, 3);
    assert_near(client->got, 30 * M);
    assert_near(prefetch->got, 10 * M);

    client->demand = 0;
    run(10, 3);
    assert_near(client->got, 40 * M);
    assert_in_range(prefetch->got, 8 * SHAPER_QUANTUM, 20 * SHAPER_QUANTUM);

    prefetch->is_background = false;
    run(10, 3);
    assert_near(prefetch->got, 20 * M);
}

static void short_requests_gain_nothing_by_being_new(void **state)
{
    (void)state;
    uint64_t got = 0;
    add_reader("a", CAPS({"a", 100 * K}));
    for (uint64_t end = now_ms + 20000; now_ms < end; shaper_advance(&shaper, ++now_ms)) {
        size_t taken = shaper_take(&shaper, readers[0].flow, 1000, false);
        got += taken;
        if (taken > 0) {
            shaper_close(&shaper, readers[--reader_count].flow);
            add_reader("a", CAPS({"a", 100 * K}));
        }
    }
    assert_near(got, 2000 * K);
}

static void a_pause_saves_up_one_burst_and_no_more(void **state)
{
    (void)state;
    struct reader *reader = add_reader("a", CAPS({"a", M}));
    shaper_advance(&shaper, now_ms += 3600000);
    read_some(reader, 0);
    assert_in_range(reader->got, M / 10, M / 10 + SHAPER_QUANTUM);
}

static void a_new_rate_reaches_a_flow_that_waits(void **state)
{
    (void)state;
    struct reader *reader = add_reader("a", CAPS({"a", K}));
    run(1, 3);
    assert_true(reader->is_asleep);
    assert_true(shaper_set_caps(&shaper, reader->flow, CAPS({"a", M})));
    run(2, 3);
    assert_near(reader->got, 2 * M);
}

static void nothing_is_kept_or_ticks_for_clients_that_have_gone(void **state)
{
    (void)state;
    add_reader("a", CAPS({"a", K}, {"group", M}));
    run(1, 3);
    assert_true(shaper_advance(&shaper, now_ms));
    shaper_close(&shaper, readers[--reader_count].flow);
    assert_false(shaper_advance(&shaper, now_ms + 10000));
    assert_int_equal(shaper.buckets.count + shaper.parties.count, 0);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_rate_is_kept_however_late_the_ticks_are),
        TEST(clients_share_alike_and_so_do_the_flows_of_each),
        TEST(what_some_cannot_take_goes_to_the_others),
        TEST(the_background_gets_what_clients_leave),
        TEST(short_requests_gain_nothing_by_being_new),
        TEST(a_pause_saves_up_one_burst_and_no_more),
        TEST(a_new_rate_reaches_a_flow_that_waits),
        TEST(nothing_is_kept_or_ticks_for_clients_that_have_gone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
