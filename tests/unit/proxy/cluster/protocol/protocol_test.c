#include <stdlib.h>

#include "proxy/cluster/protocol/directory.h"
#include "proxy/cluster/protocol/fencing.h"
#include "proxy/cluster/protocol/holdings.h"
#include "proxy/cluster/protocol/view.h"
#include "tests/unit/base/check.h"

enum {
    A,
    B,
    HOLDERS,
    X = 1,
    Y = 2,
    MANAGER = 0,
    SESSION = 7,
    LEASE = 1000,
    KEYS = 20000,
};

/* A manager and two holders */

static struct directory *directory;
static struct holdings *holdings[HOLDERS];
static int64_t now;

static int set_up(void **state __attribute__((unused)))
{
    now = 1;
    directory = directory_new(NODES_PRESENT_MAX, 4, SESSION);
    for (size_t node = A; node < HOLDERS; node++)
        holdings[node] = holdings_new(1, LEASE, 0);
    return 0;
}

static int tear_down(void **state __attribute__((unused)))
{
    free(directory);
    for (size_t node = A; node < HOLDERS; node++)
        free(holdings[node]);
    return 0;
}

struct manager_reply {
    size_t node;
    struct holder_snapshot snapshot;
    struct buf set_update;
    struct set_position end;
    struct set_update_effect effect;
};

static struct manager_reply ask(size_t node, bool renews_lease)
{
    struct manager_reply reply = {node,
                                  .snapshot = holdings_snapshot(holdings[node], MANAGER, now)};
    directory_note_set_position(directory, node, reply.snapshot.set_position);
    directory_write_set_update(directory, node, renews_lease, &reply.set_update);
    return reply;
}

static struct manager_reply receive(struct manager_reply reply)
{
    struct unpacker in = {buf_str(&reply.set_update), false};
    struct set_update set_update = set_update_unpack(&in);
    assert_false(in.failed || in.rest.len > 0);
    reply.effect =
        holdings_read_set_update(holdings[reply.node], MANAGER, &set_update, &reply.snapshot);
    reply.end = set_update.end;
    buf_free(&reply.set_update);
    return reply;
}

static struct set_update_effect heartbeat(size_t node)
{
    return receive(ask(node, true)).effect;
}

static uint64_t stamp_of(struct manager_reply reply, uint64_t object)
{
    reply = receive(reply);
    return holdings_accept(holdings[reply.node], MANAGER, object, reply.end, &reply.snapshot);
}

static struct manager_reply ask_for_copy(size_t node, uint64_t object)
{
    struct manager_reply reply = ask(node, true);
    assert_true(directory_add_holder(directory, object, node, false, now));
    return reply;
}

static uint64_t borrow(size_t node, uint64_t object)
{
    return stamp_of(ask_for_copy(node, object), object);
}

static enum stamp_validity validity_of(size_t node, uint64_t object, uint64_t stamp)
{
    return holdings_check_stamp(holdings[node], MANAGER, object, stamp, now);
}

static size_t token_holder(uint64_t object)
{
    return directory_token(directory, object, now).holder;
}

/* The paper's example. Unlike there, a writer keeps no copy, since the origin has its write. */

static int origin[Y + 1];
static struct {
    uint64_t stamp, token;
    int value;
} copies[HOLDERS][Y + 1];
static int revocations;

static void write_object(size_t node, uint64_t object, int value)
{
    origin[object] = value;
    directory_note_write(directory, object);
    copies[node][object].token = stamp_of(ask(node, true), object);
    assert_true(directory_grant_token(directory, object, node, now, now + LEASE));
}

static int read_object(size_t node, uint64_t object)
{
    if (validity_of(node, object, copies[node][object].stamp) == STAMP_VALID)
        return copies[node][object].value;
    struct write_token token = directory_token(directory, object, now);
    if (token.holder != NO_NODE) {
        assert_int_equal(validity_of(token.holder, object, copies[token.holder][object].token),
                         STAMP_VALID);
        directory_begin_revocation(directory, object, token, now + LEASE);
        heartbeat(token.holder);
        assert_int_equal(validity_of(token.holder, object, copies[token.holder][object].token),
                         STAMP_VOID);
        directory_end_revocation(directory, object, token);
        revocations++;
    }
    copies[node][object].stamp = borrow(node, object);
    return copies[node][object].value = origin[object];
}

TEST(the_papers_eight_steps)
{
    write_object(A, X, 0);
    write_object(B, Y, 0);
    assert_true(token_holder(X) == A && token_holder(Y) == B);
    assert_int_equal(read_object(A, Y), 0);
    assert_true(token_holder(X) == A && token_holder(Y) == NO_NODE);
    assert_int_equal(read_object(B, X), 0);
    assert_int_equal(revocations, 2);

    write_object(A, X, 1);
    assert_int_equal(validity_of(B, X, copies[B][X].stamp), STAMP_VALID); /* nothing is broadcast */
    write_object(B, Y, 1);
    assert_int_equal(validity_of(B, X, copies[B][X].stamp), STAMP_VOID);
    assert_int_equal(read_object(A, Y), 0);
    assert_int_equal(read_object(B, X), 1);
    assert_int_equal(revocations, 3);

    assert_int_equal(read_object(A, Y), 1); /* A's set came with the revocation */
}

TEST(a_lease_runs_from_the_request_and_only_if_the_manager_renews_it)
{
    struct manager_reply slow = ask_for_copy(A, X);
    now += LEASE - 1;
    uint64_t stamp = stamp_of(slow, X);
    assert_int_equal(validity_of(A, X, stamp), STAMP_VALID);
    now++;
    assert_int_equal(validity_of(A, X, stamp), STAMP_SUSPENDED);
    receive(ask(A, false));
    assert_int_equal(validity_of(A, X, stamp), STAMP_SUSPENDED);
    struct set_update unasked = {{SESSION, 0}, true, .ids = STR("")};
    holdings_read_set_update(holdings[A], MANAGER, &unasked, NULL);
    assert_int_equal(validity_of(A, X, stamp), STAMP_SUSPENDED);
    heartbeat(A);
    assert_int_equal(validity_of(A, X, stamp), STAMP_VALID);
}

TEST(a_copy_that_its_invalidation_has_overtaken_is_refused)
{
    heartbeat(A);
    struct manager_reply x = ask_for_copy(A, X), y = ask_for_copy(A, Y);
    directory_note_write(directory, X);
    heartbeat(A);
    assert_int_equal(stamp_of(x, X), 0);
    assert_int_equal(validity_of(A, Y, stamp_of(y, Y)), STAMP_VALID);
}

TEST(a_set_update_may_be_lost_or_repeated)
{
    uint64_t stamp = borrow(A, X);
    directory_note_write(directory, X);
    struct manager_reply lost = ask(A, true), late = ask(A, true);
    buf_free(&lost.set_update);
    assert_int_equal(heartbeat(A).invalidations, 1);
    assert_int_equal(validity_of(A, X, stamp), STAMP_VOID);
    stamp = borrow(A, X);
    assert_int_equal(receive(late).effect.invalidations, 0);
    assert_int_equal(validity_of(A, X, stamp), STAMP_VALID);
}

TEST(a_manager_that_has_forgotten_its_holders_voids_their_copies)
{
    uint64_t stamp = borrow(A, X);
    free(directory);
    directory = directory_new(HOLDERS, 4, SESSION + 1);
    heartbeat(A);
    assert_int_equal(validity_of(A, X, stamp), STAMP_VOID);
}

TEST(a_set_that_overflows_drops_everything_and_a_full_one_does_not)
{
    uint64_t stamp = borrow(A, X);
    for (size_t excess = 0; excess < 2; excess++) {
        for (size_t i = 0; i < INVALIDATIONS_MAX + excess; i++) {
            directory_add_holder(directory, Y, A, false, now);
            directory_note_write(directory, Y);
        }
        assert_int_equal(heartbeat(A).has_overflowed, excess);
        assert_int_equal(validity_of(A, X, stamp), excess ? STAMP_VOID : STAMP_VALID);
    }
    assert_int_equal(validity_of(A, X, borrow(A, X)), STAMP_VALID);
}

TEST(a_manager_can_void_the_copies_of_all_holders_at_once)
{
    uint64_t stamps[HOLDERS] = {borrow(A, X), borrow(B, Y)};
    directory_void_all(directory);
    assert_true(heartbeat(A).has_overflowed && heartbeat(B).has_overflowed);
    assert_int_equal(validity_of(A, X, stamps[A]), STAMP_VOID);
    assert_int_equal(validity_of(B, Y, stamps[B]), STAMP_VOID);
    assert_int_equal(validity_of(A, X, borrow(A, X)), STAMP_VALID);
}

TEST(a_copy_counts_just_while_a_full_directory_lists_it)
{
    uint64_t seed = 1, stamps[HOLDERS][16] = {0};
    for (int step = 0; step < 2000; step++) {
        size_t node = random_below(&seed, HOLDERS), object = random_below(&seed, 16);
        if (random_below(&seed, 8))
            stamps[node][object] = borrow(node, object);
        else
            directory_drop_holder(directory, object, node);
        heartbeat(node);
        for (object = 0; object < 16; object++)
            assert_int_equal(validity_of(node, object, stamps[node][object]) == STAMP_VALID,
                             directory_next_holder(directory, object, node) == node);
    }
}

TEST(holders_are_listed_in_order_and_a_single_copy_displaces_them)
{
    uint64_t stamp = borrow(A, X);
    static const size_t others[] = {63, 64, NODES_PRESENT_MAX - 1};
    for (size_t i = 0; i < COUNT_OF(others); i++)
        directory_add_holder(directory, X, others[i], false, now);
    size_t node = A;
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_int_equal(node = directory_next_holder(directory, X, node + 1), others[i]);
    assert_int_equal(directory_next_holder(directory, X, node + 1), NO_NODE);

    directory_add_holder(directory, X, B, true, now);
    assert_int_equal(directory_next_holder(directory, X, 0), B);
    assert_int_equal(directory_next_holder(directory, X, B + 1), NO_NODE);
    heartbeat(A);
    assert_int_equal(validity_of(A, X, stamp), STAMP_VOID);
}

TEST(a_token_is_one_nodes_until_it_expires_and_is_never_evicted)
{
    for (uint64_t object = 1; object <= 4; object++)
        assert_true(directory_grant_token(directory, object, A, now, 100));
    now = 99;
    assert_false(directory_grant_token(directory, X, B, now, 200));
    assert_false(directory_grant_token(directory, 5, B, now, 200));
    assert_false(directory_add_holder(directory, 5, B, false, now));
    assert_int_equal(token_holder(X), A);
    now = 100;
    assert_int_equal(token_holder(X), NO_NODE);
    assert_true(directory_grant_token(directory, X, B, now, 200));
    assert_true(directory_add_holder(directory, 5, B, false, now));
}

TEST(a_revocation_ends_with_the_lease_and_spares_a_later_grant)
{
    directory_grant_token(directory, X, A, now, 10 * LEASE);
    struct write_token token = directory_token(directory, X, now);
    directory_begin_revocation(directory, X, token, LEASE);
    now = LEASE - 1;
    assert_int_equal(token_holder(X), A);
    now++;
    assert_int_equal(token_holder(X), NO_NODE);
    directory_grant_token(directory, X, A, now, 10 * LEASE);
    directory_end_revocation(directory, X, token);
    assert_int_equal(token_holder(X), A);
}

/* The ring */

static void make_nodes(struct node *nodes, size_t count)
{
    uint64_t seed = count;
    for (size_t i = 0; i < count; i++)
        nodes[i] = (struct node){.id = random_below(&seed, UINT64_MAX),
                                 .capacity = 1,
                                 .joined = 1,
                                 .is_present = true,
                                 .first_era = 1};
}

static uint64_t manager_id(const struct hash_ring *ring, uint64_t object)
{
    return ring->nodes[hash_ring_manager(ring, object)].id;
}

TEST(shares_follow_capacity)
{
    struct node nodes[4];
    size_t shares[COUNT_OF(nodes)] = {0};
    make_nodes(nodes, COUNT_OF(nodes));
    for (size_t i = 0; i < COUNT_OF(nodes); i++)
        nodes[i].capacity = (uint64_t)(i + 1) << 40;
    struct hash_ring *ring = hash_ring_new(nodes, COUNT_OF(nodes), 0);
    for (uint64_t object = 0; object < KEYS; object++)
        shares[hash_ring_manager(ring, object)]++;
    for (size_t i = 0; i < COUNT_OF(nodes); i++)
        assert_in_range(shares[i], (i + 1) * KEYS * 93 / 1000, (i + 1) * KEYS * 107 / 1000);
    free(ring);
}

TEST(a_join_or_departure_moves_that_nodes_share_and_nothing_else)
{
    static const size_t counts[] = {3, 8, 16};
    struct node nodes[16];
    for (const size_t *count = counts; count < counts + COUNT_OF(counts); count++) {
        make_nodes(nodes, *count);
        struct hash_ring *with = hash_ring_new(nodes, *count, 0);
        nodes[1].is_present = false;
        struct hash_ring *without = hash_ring_new(nodes, *count, 0);
        assert_int_equal(hash_ring_find(with, nodes[1].id), 1);
        assert_int_equal(hash_ring_find(without, nodes[1].id), NO_NODE);
        size_t moved = 0;
        for (uint64_t object = 0; object < KEYS; object++) {
            bool moves = manager_id(with, object) != manager_id(without, object);
            assert_int_equal(moves, manager_id(with, object) == nodes[1].id);
            moved += moves;

            size_t manager = hash_ring_manager(without, object), absent = *count - 1;
            assert_int_equal(hash_ring_concerns(without, object, manager, absent), moves);
            assert_int_equal(hash_ring_concerns(without, object, manager, 0), manager == 0);
        }
        assert_in_range(moved, KEYS / *count * 9 / 10, KEYS / *count * 11 / 10);
        free(with);
        free(without);
    }
}

TEST(a_manager_distrusts_what_another_has_managed_since)
{
    struct node nodes[2];
    make_nodes(nodes, 2);
    nodes[0].first_era = nodes[0].joined = 3;
    nodes[1].joined = 5;
    struct hash_ring *both = hash_ring_new(nodes, 2, 0);
    nodes[1].is_present = false;
    struct hash_ring *alone = hash_ring_new(nodes, 2, 0);
    nodes[0].trusts_unstamped = true;
    struct hash_ring *grown = hash_ring_new(nodes, 2, 0);
    assert_int_equal(alone->era, 5);
    for (uint64_t object = 0; object < 100; object++) {
        bool was_always_here = hash_ring_manager(both, object) == 0;
        assert_false(hash_ring_trusts(alone, object, 2));
        assert_int_equal(hash_ring_trusts(alone, object, 4), was_always_here);
        assert_true(hash_ring_trusts(alone, object, 5));
        assert_false(hash_ring_trusts(alone, object, ERA_NONE));
        assert_int_equal(hash_ring_trusts(grown, object, ERA_NONE), was_always_here);
    }
    free(both);
    free(alone);
    free(grown);
}

TEST(a_manager_distrusts_what_another_has_given_up_by_shrinking)
{
    struct node nodes[2];
    make_nodes(nodes, 2);
    nodes[1].capacity = nodes[1].former_capacity = 9;
    struct hash_ring *before = hash_ring_new(nodes, 2, 0);
    nodes[1].capacity = 1;
    nodes[1].joined = nodes[1].shrunk = 5;
    struct hash_ring *after = hash_ring_new(nodes, 2, 0);
    size_t given_up = 0;
    for (uint64_t object = 0; object < 100; object++) {
        if (hash_ring_manager(after, object) != 0)
            continue;
        bool was_here = hash_ring_manager(before, object) == 0;
        given_up += !was_here;
        assert_int_equal(hash_ring_trusts(after, object, 4), was_here);
        assert_true(hash_ring_trusts(after, object, 5));
    }
    assert_true(given_up > 0);
    free(before);
    free(after);
}

TEST(a_node_of_a_later_era_does_not_count_towards_a_majority)
{
    struct node nodes[2];
    make_nodes(nodes, 2);
    struct config config = {.cluster = {.max_copies = 4, .lease = LEASE}};
    struct view *view = view_new(&config, nodes, 2, 0, 1);
    struct holder_snapshot snapshot = view_snapshot(view, 1);
    struct set_update set_update = {.end.session = SESSION, .era = view->ring->era + 1};
    view_read_set_update(view, 1, &set_update, &snapshot);
    assert_int_equal(view->recognised_at[1], 0);
    set_update.era--;
    view_read_set_update(view, 1, &set_update, &snapshot);
    assert_int_equal(view->recognised_at[1], snapshot.time);
    view_release(view);
}

TEST(serving_needs_etcd_or_a_majority)
{
    static const struct {
        const char *name;
        int64_t now, member_until;
        bool has_unread_handoffs;
        int64_t recognised_at[4], serves_until;
    } steps[] = {
        {"etcd alone", 1000, 6000, false, {0}, 6000},
        {"half are no majority", 5000, 6000, false, {0, 5000}, 6000},
        {"the majority's oldest word", 5500, 6000, false, {0, 5400, 5300, 100}, 7300},
        {"etcd is down", 7000, 6000, false, {0, 6900, 6900}, 8900},
        {"cut off", 9000, 6000, false, {0, 6900, 6900}, 6000},
        {"back, on probation", 20000, 6000, false, {0, 20000, 20000}, 6000},
        {"still on probation", 20999, 6000, false, {0, 20900, 20900}, 6000},
        {"proven", 21000, 6000, false, {0, 20900, 20900}, 22900},
        {"unread handoffs", 21100, 26000, true, {0, 20900, 20900}, 0},
        {"replaced", 21200, 0, false, {0, 21200, 21200, 21200}, 0},
    };
    struct node nodes[4];
    make_nodes(nodes, COUNT_OF(nodes));
    struct hash_ring *ring = hash_ring_new(nodes, COUNT_OF(nodes), 0);
    struct fencing fencing = {.timeout = 2000, .grace = 1000};
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        struct fencing_evidence evidence = {steps[i].member_until, steps[i].has_unread_handoffs,
                                            steps[i].recognised_at};
        check_number(steps[i].name, fencing_review(&fencing, ring, &evidence, steps[i].now),
                     steps[i].serves_until);
    }
    free(ring);
}

#define WITH_MANAGER(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_MANAGER(the_papers_eight_steps),
        WITH_MANAGER(a_lease_runs_from_the_request_and_only_if_the_manager_renews_it),
        WITH_MANAGER(a_copy_that_its_invalidation_has_overtaken_is_refused),
        WITH_MANAGER(a_set_update_may_be_lost_or_repeated),
        WITH_MANAGER(a_manager_that_has_forgotten_its_holders_voids_their_copies),
        WITH_MANAGER(a_set_that_overflows_drops_everything_and_a_full_one_does_not),
        WITH_MANAGER(a_manager_can_void_the_copies_of_all_holders_at_once),
        WITH_MANAGER(a_copy_counts_just_while_a_full_directory_lists_it),
        WITH_MANAGER(holders_are_listed_in_order_and_a_single_copy_displaces_them),
        WITH_MANAGER(a_token_is_one_nodes_until_it_expires_and_is_never_evicted),
        WITH_MANAGER(a_revocation_ends_with_the_lease_and_spares_a_later_grant),
        cmocka_unit_test(shares_follow_capacity),
        cmocka_unit_test(a_join_or_departure_moves_that_nodes_share_and_nothing_else),
        cmocka_unit_test(a_manager_distrusts_what_another_has_managed_since),
        cmocka_unit_test(a_manager_distrusts_what_another_has_given_up_by_shrinking),
        cmocka_unit_test(a_node_of_a_later_era_does_not_count_towards_a_majority),
        cmocka_unit_test(serving_needs_etcd_or_a_majority),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
