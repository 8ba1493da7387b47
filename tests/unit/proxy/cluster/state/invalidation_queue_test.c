#include "proxy/cluster/state/invalidation_queue.h"

#include <stdio.h>

#include "base/clock.h"
#include "tests/unit/base/check.h"

enum {
    SELF,
    OTHER,
    LEASE = 1000,
    TOKEN_TIME = 10000,
};

static const struct config config = {
    .cluster = {.max_copies = 4, .lease = LEASE, .token_time = TOKEN_TIME, .member_timeout = 2000}};
static struct loop loop;
static struct task waiter;
static struct notices notices;
static struct seat seat; /* of an object that OTHER manages */
static int64_t now;

int64_t clock_lease(void)
{
    return now;
}

static void do_nothing(struct task *task)
{
    (void)task;
}

static int set_up(void **state __attribute__((unused)))
{
    static const struct node nodes[] = {{.id = 11, .capacity = 1, .is_present = true},
                                        {.id = 22, .capacity = 1, .is_present = true}};
    now = 1;
    seat = (struct seat){SEAT_THERE, view_new(&config, nodes, 2, SELF, 1), .manager = OTHER};
    while (ring_manager(seat.view->ring, seat.object) != OTHER)
        seat.object++;
    notices_init(&notices);
    task_init(&waiter, &loop, do_nothing);
    return !loop_init(&loop, NULL);
}

static int tear_down(void **state __attribute__((unused)))
{
    notices_destroy(&notices);
    seat_release(&seat);
    loop_destroy(&loop);
    return 0;
}

static void add(enum notice_kind kind, struct str text, struct receipt *receipt)
{
    *receipt = (struct receipt){.task = &waiter};
    notices_add(&notices, (struct notice){kind, text}, &seat, receipt);
}

static enum progress progress_of(const struct receipt *receipt)
{
    uint64_t purged;
    return notices_check(&notices, receipt, &purged);
}

/* How a write stands for a writer who does not wait. */
static enum progress try_to_add(enum notice_kind kind, struct str text)
{
    struct receipt receipt;
    add(kind, text, &receipt);
    notices_leave(&notices, &receipt);
    return progress_of(&receipt);
}

static struct consignment *take(void)
{
    return notices_take_due(&notices, seat.view);
}

static void deliver(struct consignment *consignment)
{
    assert_non_null(consignment);
    const uint64_t *id = &seat.view->ring->nodes[OTHER].id;
    buf_add(&consignment->told, (struct str){(const char *)id, sizeof *id});
    notices_return(&notices, consignment, NOTICE_DELIVERED);
}

TEST(writes_share_a_message_unless_it_has_left)
{
    struct receipt first, second, late;
    add(NOTICE_PURGE, STR("a"), &first);
    add(NOTICE_PURGE, STR("a"), &second);
    struct consignment *consignment = take();
    add(NOTICE_PURGE, STR("a"), &late);
    assert_null(take());
    assert_int_equal(progress_of(&first), PROGRESS_WAITING);
    consignment->purged = 3;
    deliver(consignment);
    assert_true(progress_of(&first) == PROGRESS_DONE && progress_of(&second) == PROGRESS_DONE);
    assert_int_equal(first.purged, 3);
    assert_int_equal(progress_of(&late), PROGRESS_WAITING);
    deliver(take());
    assert_int_equal(progress_of(&late), PROGRESS_DONE);

    notices_follow(&notices, (struct notice){NOTICE_PURGE, STR("a")}, &seat, NULL);
    assert_null(take());
}

TEST(a_failure_is_reported_and_tried_again)
{
    struct receipt receipt;
    add(NOTICE_WRITE, STR("a"), &receipt);
    notices_return(&notices, take(), NOTICE_DUE);
    assert_int_equal(progress_of(&receipt), PROGRESS_WAITING);
    notices_return(&notices, take(), NOTICE_FAILED);
    assert_int_equal(progress_of(&receipt), PROGRESS_FAILED);
    assert_null(take());
    notices_review(&notices, seat.view);
    deliver(take());

    add(NOTICE_WRITE, STR("b"), &receipt);
    notices_set_courier(&notices, NULL);
    assert_int_equal(progress_of(&receipt), PROGRESS_FAILED);
}

TEST(a_recent_write_is_repeated_to_a_new_manager_and_then_forgotten)
{
    try_to_add(NOTICE_WRITE, STR("a"));
    deliver(take());
    notices_repeat_recent(&notices);
    assert_null(take());

    now += TOKEN_TIME;
    notices_forget_old(&notices, &config);
    seat.view->ring->nodes[OTHER].id++;
    seat.view->ring->nodes[OTHER].capacity = UINT64_MAX;
    notices_repeat_recent(&notices);
    deliver(take());

    now += TOKEN_TIME + 1;
    notices_forget_old(&notices, &config);
    assert_int_equal(notices.items.count + notices.bytes, 0);
}

static void write_under_token(void)
{
    try_to_add(NOTICE_WRITE, STR("a"));
    struct consignment *consignment = take();
    struct departure departure = view_depart(seat.view, OTHER);
    struct news news = {{1, 0}, true, .ids = STR("")};
    view_read_news(seat.view, OTHER, &news, &departure);
    consignment->token_stamp = view_accept(seat.view, OTHER, seat.object, news.end, &departure);
    consignment->token_until = now + TOKEN_TIME;
    deliver(consignment);
    assert_int_equal(try_to_add(NOTICE_WRITE, STR("a")), PROGRESS_DONE);
    notices_review(&notices, seat.view);
    assert_null(take());
}

TEST(what_a_lost_token_covered_is_told_after_all)
{
    write_under_token();
    now += LEASE;
    notices_review(&notices, seat.view);
    deliver(take());
    assert_int_equal(try_to_add(NOTICE_WRITE, STR("a")), PROGRESS_WAITING);
}

TEST(what_a_revoked_token_covered_is_not)
{
    write_under_token();
    view_read_news(seat.view, OTHER, &(struct news){{2, 0}, false, .ids = STR("")}, NULL);
    notices_note_revocation(&notices, STR("a"), &seat);
    notices_review(&notices, seat.view);
    assert_null(take());
    assert_int_equal(try_to_add(NOTICE_WRITE, STR("a")), PROGRESS_WAITING);
}

/* Adds new notices of a size until one is refused, and returns how many were not. */
static size_t fill(enum notice_kind kind, size_t size)
{
    static char text[1024 * 1024];
    static size_t serial;
    for (size_t count = 0;; count++) {
        snprintf(text, size, "%zu", serial++);
        if (try_to_add(kind, (struct str){text, size}) == PROGRESS_FAILED)
            return count;
        assert_true(count < NOTICES_MAX);
    }
}

TEST(writes_are_limited_in_number_and_leave_room_for_purges)
{
    assert_int_equal(fill(NOTICE_WRITE, 8), NOTICES_MAX);
    deliver(take());
    assert_int_equal(fill(NOTICE_WRITE, 8), 1);
    assert_int_equal(fill(NOTICE_PURGE, 8), NOTICES_MAX);
}

TEST(and_in_size)
{
    assert_int_equal(fill(NOTICE_WRITE, NOTICE_BYTES_MAX / 16), 16);
    assert_int_equal(fill(NOTICE_PURGE, NOTICE_BYTES_MAX / 16), 16);
}

TEST(a_node_that_misses_a_write_for_lack_of_room_is_told_to_drop_everything)
{
    fill(NOTICE_WRITE, NOTICE_BYTES_MAX / 16);
    for (struct consignment *due; (due = take());)
        notices_return(&notices, due, NOTICE_FAILED);
    assert_int_equal(try_to_add(NOTICE_WRITE, STR("a")), PROGRESS_WAITING);
    struct consignment *order = take();
    assert_int_equal(order->kind, NOTICE_SELECTION);
    assert_int_equal(order->only_for, seat.view->ring->nodes[OTHER].id);
}

TEST(a_node_that_doubts_its_ring_tells_everybody)
{
    while (ring_manager(seat.view->ring, seat.object) != SELF)
        seat.object++;
    assert_int_equal(try_to_add(NOTICE_PURGE, STR("a")), PROGRESS_DONE);
    notices_doubt_recent(&notices);
    struct consignment *recent = take();
    assert_true(consignment_concerns(recent, seat.view->ring, SELF, OTHER));
    deliver(recent);

    seat.is_doubtful = true;
    assert_int_equal(try_to_add(NOTICE_PURGE, STR("a")), PROGRESS_WAITING);
    assert_true(consignment_concerns(take(), seat.view->ring, SELF, OTHER));
}

#define WITH_NOTICES(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_NOTICES(writes_share_a_message_unless_it_has_left),
        WITH_NOTICES(a_failure_is_reported_and_tried_again),
        WITH_NOTICES(a_recent_write_is_repeated_to_a_new_manager_and_then_forgotten),
        WITH_NOTICES(what_a_lost_token_covered_is_told_after_all),
        WITH_NOTICES(what_a_revoked_token_covered_is_not),
        WITH_NOTICES(writes_are_limited_in_number_and_leave_room_for_purges),
        WITH_NOTICES(and_in_size),
        WITH_NOTICES(a_node_that_misses_a_write_for_lack_of_room_is_told_to_drop_everything),
        WITH_NOTICES(a_node_that_doubts_its_ring_tells_everybody),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
