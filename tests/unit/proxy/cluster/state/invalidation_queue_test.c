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
static struct task writer_task;
static struct invalidation_queue queue;
static struct owner owner; /* of an object that OTHER manages */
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
    owner = (struct owner){OWNER_PEER, view_new(&config, nodes, 2, SELF, 1), .manager = OTHER};
    while (hash_ring_manager(owner.view->ring, owner.object) != OTHER)
        owner.object++;
    invalidation_queue_init(&queue);
    task_init(&writer_task, &loop, do_nothing);
    return !loop_init(&loop, NULL);
}

static int tear_down(void **state __attribute__((unused)))
{
    invalidation_queue_destroy(&queue);
    owner_release(&owner);
    loop_destroy(&loop);
    return 0;
}

static void add(enum invalidation_kind kind, struct str text, struct invalidation_waiter *waiter)
{
    *waiter = (struct invalidation_waiter){.task = &writer_task};
    invalidation_queue_add(&queue, (struct invalidation){kind, text}, &owner, waiter);
}

static enum progress progress_of(const struct invalidation_waiter *waiter)
{
    uint64_t purged;
    return invalidation_queue_check(&queue, waiter, &purged);
}

/* How a write stands for a writer who does not wait. */
static enum progress try_to_add(enum invalidation_kind kind, struct str text)
{
    struct invalidation_waiter waiter;
    add(kind, text, &waiter);
    invalidation_queue_leave(&queue, &waiter);
    return progress_of(&waiter);
}

static struct outgoing_invalidation *take(void)
{
    return invalidation_queue_take_due(&queue, owner.view);
}

static void deliver(struct outgoing_invalidation *outgoing)
{
    assert_non_null(outgoing);
    const uint64_t *id = &owner.view->ring->nodes[OTHER].id;
    buf_add(&outgoing->told, (struct str){(const char *)id, sizeof *id});
    invalidation_queue_return(&queue, outgoing, INVALIDATION_DELIVERED);
}

TEST(writes_share_a_message_unless_it_has_left)
{
    struct invalidation_waiter first, second, late;
    add(INVALIDATION_PURGE, STR("a"), &first);
    add(INVALIDATION_PURGE, STR("a"), &second);
    struct outgoing_invalidation *outgoing = take();
    add(INVALIDATION_PURGE, STR("a"), &late);
    assert_null(take());
    assert_int_equal(progress_of(&first), PROGRESS_WAITING);
    outgoing->purged = 3;
    deliver(outgoing);
    assert_true(progress_of(&first) == PROGRESS_DONE && progress_of(&second) == PROGRESS_DONE);
    assert_int_equal(first.purged, 3);
    assert_int_equal(progress_of(&late), PROGRESS_WAITING);
    deliver(take());
    assert_int_equal(progress_of(&late), PROGRESS_DONE);

    invalidation_queue_follow(&queue, (struct invalidation){INVALIDATION_PURGE, STR("a")}, &owner,
                              NULL);
    assert_null(take());
}

TEST(a_failure_is_reported_and_tried_again)
{
    struct invalidation_waiter waiter;
    add(INVALIDATION_WRITE, STR("a"), &waiter);
    invalidation_queue_return(&queue, take(), INVALIDATION_DUE);
    assert_int_equal(progress_of(&waiter), PROGRESS_WAITING);
    invalidation_queue_return(&queue, take(), INVALIDATION_FAILED);
    assert_int_equal(progress_of(&waiter), PROGRESS_FAILED);
    assert_null(take());
    invalidation_queue_review(&queue, owner.view);
    deliver(take());

    add(INVALIDATION_WRITE, STR("b"), &waiter);
    invalidation_queue_set_sender(&queue, NULL);
    assert_int_equal(progress_of(&waiter), PROGRESS_FAILED);
}

TEST(a_recent_write_is_repeated_to_a_new_manager_and_then_forgotten)
{
    try_to_add(INVALIDATION_WRITE, STR("a"));
    deliver(take());
    invalidation_queue_repeat_recent(&queue);
    assert_null(take());

    now += TOKEN_TIME;
    invalidation_queue_forget_old(&queue, &config);
    owner.view->ring->nodes[OTHER].id++;
    owner.view->ring->nodes[OTHER].capacity = UINT64_MAX;
    invalidation_queue_repeat_recent(&queue);
    deliver(take());

    now += TOKEN_TIME + 1;
    invalidation_queue_forget_old(&queue, &config);
    assert_int_equal(queue.items.count + queue.bytes, 0);
}

static void write_under_token(void)
{
    try_to_add(INVALIDATION_WRITE, STR("a"));
    struct outgoing_invalidation *outgoing = take();
    struct holder_snapshot snapshot = view_snapshot(owner.view, OTHER);
    struct set_update set_update = {{1, 0}, true, .ids = STR("")};
    view_read_set_update(owner.view, OTHER, &set_update, &snapshot);
    outgoing->token_stamp = view_accept(owner.view, OTHER, owner.object, set_update.end, &snapshot);
    outgoing->token_until = now + TOKEN_TIME;
    deliver(outgoing);
    assert_int_equal(try_to_add(INVALIDATION_WRITE, STR("a")), PROGRESS_DONE);
    invalidation_queue_review(&queue, owner.view);
    assert_null(take());
}

TEST(what_a_lost_token_covered_is_told_after_all)
{
    write_under_token();
    now += LEASE;
    invalidation_queue_review(&queue, owner.view);
    deliver(take());
    assert_int_equal(try_to_add(INVALIDATION_WRITE, STR("a")), PROGRESS_WAITING);
}

TEST(what_a_revoked_token_covered_is_not)
{
    write_under_token();
    view_read_set_update(owner.view, OTHER, &(struct set_update){{2, 0}, false, .ids = STR("")},
                         NULL);
    invalidation_queue_note_revocation(&queue, STR("a"), &owner);
    invalidation_queue_review(&queue, owner.view);
    assert_null(take());
    assert_int_equal(try_to_add(INVALIDATION_WRITE, STR("a")), PROGRESS_WAITING);
}

/* Adds new invalidations of a size until one is refused, and returns how many were not. */
static size_t fill(enum invalidation_kind kind, size_t size)
{
    static char text[1024 * 1024];
    static size_t serial;
    for (size_t count = 0;; count++) {
        snprintf(text, size, "%zu", serial++);
        if (try_to_add(kind, (struct str){text, size}) == PROGRESS_FAILED)
            return count;
        assert_true(count < QUEUED_INVALIDATIONS_MAX);
    }
}

TEST(writes_are_limited_in_number_and_leave_room_for_purges)
{
    assert_int_equal(fill(INVALIDATION_WRITE, 8), QUEUED_INVALIDATIONS_MAX);
    deliver(take());
    assert_int_equal(fill(INVALIDATION_WRITE, 8), 1);
    assert_int_equal(fill(INVALIDATION_PURGE, 8), QUEUED_INVALIDATIONS_MAX);
}

TEST(and_in_size)
{
    assert_int_equal(fill(INVALIDATION_WRITE, QUEUED_BYTES_MAX / 16), 16);
    assert_int_equal(fill(INVALIDATION_PURGE, QUEUED_BYTES_MAX / 16), 16);
}

TEST(a_node_that_misses_a_write_for_lack_of_room_is_told_to_drop_everything)
{
    fill(INVALIDATION_WRITE, QUEUED_BYTES_MAX / 16);
    for (struct outgoing_invalidation *due; (due = take());)
        invalidation_queue_return(&queue, due, INVALIDATION_FAILED);
    assert_int_equal(try_to_add(INVALIDATION_WRITE, STR("a")), PROGRESS_WAITING);
    struct outgoing_invalidation *order = take();
    assert_int_equal(order->kind, INVALIDATION_SELECTION);
    assert_int_equal(order->only_for, owner.view->ring->nodes[OTHER].id);
}

TEST(a_node_that_doubts_its_ring_tells_everybody)
{
    while (hash_ring_manager(owner.view->ring, owner.object) != SELF)
        owner.object++;
    assert_int_equal(try_to_add(INVALIDATION_PURGE, STR("a")), PROGRESS_DONE);
    invalidation_queue_doubt_recent(&queue);
    struct outgoing_invalidation *recent = take();
    assert_true(outgoing_invalidation_concerns(recent, owner.view->ring, SELF, OTHER));
    deliver(recent);

    owner.is_doubtful = true;
    assert_int_equal(try_to_add(INVALIDATION_PURGE, STR("a")), PROGRESS_WAITING);
    assert_true(outgoing_invalidation_concerns(take(), owner.view->ring, SELF, OTHER));
}

#define WITH_QUEUE(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_QUEUE(writes_share_a_message_unless_it_has_left),
        WITH_QUEUE(a_failure_is_reported_and_tried_again),
        WITH_QUEUE(a_recent_write_is_repeated_to_a_new_manager_and_then_forgotten),
        WITH_QUEUE(what_a_lost_token_covered_is_told_after_all),
        WITH_QUEUE(what_a_revoked_token_covered_is_not),
        WITH_QUEUE(writes_are_limited_in_number_and_leave_room_for_purges),
        WITH_QUEUE(and_in_size),
        WITH_QUEUE(a_node_that_misses_a_write_for_lack_of_room_is_told_to_drop_everything),
        WITH_QUEUE(a_node_that_doubts_its_ring_tells_everybody),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
