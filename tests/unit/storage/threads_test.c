/* The store with its real threads: contention, and members that hang. */
#include "tests/unit/storage/check.h"

#include <errno.h>

#include "base/list.h"

enum {
    CLIENTS = 4,
    KEYS_EACH = 24,
    OPERATIONS_EACH = 1200,
    BURST = 200
};

struct client {
    struct rig *rig;
    uint64_t random;
    struct sample samples[KEYS_EACH];
    bool is_removed[KEYS_EACH];
    unsigned hits, wrong;
    const atomic_bool *may_stop; /* its operations count from then on */
};

static void client_look_up(struct client *client, unsigned i)
{
    enum lookup result = rig_lookup(client->rig, client->samples[i]);
    client->hits += result == LOOKUP_HIT;
    client->wrong += result == LOOKUP_WRONG || (result == LOOKUP_HIT && client->is_removed[i]);
}

/* Each client has keys of its own, and so knows what a read must return, if anything. */
static void *client_main(void *argument)
{
    struct client *client = argument;
    struct store *store = client->rig->store;
    for (unsigned left = OPERATIONS_EACH; left > 0; left -= *client->may_stop) {
        unsigned i = random_below(&client->random, KEYS_EACH);
        struct sample *sample = &client->samples[i];
        uint64_t choice = random_below(&client->random, 100);
        if (choice < 35) {
            sample->version++;
            sample->body_size = random_below(&client->random, 40000);
            client->is_removed[i] = sample_put(store, *sample, STORE_IF_CALM) != STORE_ACCEPTED;
            while (client->is_removed[i] && store_is_busy(store)) /* or all its puts might fail */
                rig_yield(client->rig);
        } else if (choice < 55) {
            sample->head_version++;
            sample->head_size = 300 + random_below(&client->random, 150);
            sample_update(store, *sample);
        } else if (choice < 59) {
            sample_remove(store, sample->key);
            client->is_removed[i] = true;
        } else if (choice < 60) {
            client->wrong += !rig_sync(client->rig);
        } else {
            client_look_up(client, i);
        }
    }
    return NULL;
}

static void run_clients(struct rig *rig, void (*meanwhile)(struct rig *rig))
{
    struct client clients[CLIENTS];
    pthread_t threads[CLIENTS];
    atomic_bool may_stop = false;
    for (unsigned c = 0; c < CLIENTS; c++) {
        clients[c] = (struct client){.rig = rig, .random = c, .may_stop = &may_stop};
        for (unsigned i = 0; i < KEYS_EACH; i++)
            clients[c].samples[i] = sample_small(c * KEYS_EACH + i);
        assert_int_equal(pthread_create(&threads[c], NULL, client_main, &clients[c]), 0);
    }
    meanwhile(rig);
    may_stop = true;
    for (unsigned c = 0; c < CLIENTS; c++)
        pthread_join(threads[c], NULL);
    assert_true(rig_status(rig).wraps > 0);
    assert_int_equal(rig_status(rig).bad_blocks, 0);

    assert_true(rig_reopen(rig));
    for (unsigned c = 0; c < CLIENTS; c++) {
        for (unsigned i = 0; i < KEYS_EACH; i++)
            client_look_up(&clients[c], i);
        assert_int_equal(clients[c].wrong, 0);
        assert_true(clients[c].hits > KEYS_EACH);
    }
    assert_true(rig_start_scrub(rig));
    rig_await_upkeep(rig);
    assert_int_equal(rig_status(rig).bad_blocks, 0);
}

static void scrub_thrice(struct rig *rig)
{
    for (int pass = 0; pass < 3; pass++) {
        assert_true(rig_start_scrub(rig));
        rig_await_upkeep(rig);
    }
}

TEST(clients_share_real_files_while_the_log_wraps_and_is_scrubbed)
{
    struct rig *rig = rig_filled(RIG_FILES, 4, 2 * MIB, 0);
    run_clients(rig, scrub_thrice);
    rig_free(rig);
}

static void lose_and_rebuild(struct rig *rig)
{
    rig_disk(rig, 2)->write_error = EIO;
    assert_true(rig_put(rig, sample_small(1000)));
    assert_true(rig_sync(rig));
    assert_state(rig, STORE_DEGRADED);
    rig_disk(rig, 2)->write_error = 0;
    while (!rig_start_rebuild(rig, rig->paths[2])) /* a request to it may still be under way */
        rig_yield(rig);
    rig_await_upkeep(rig);
    assert_state(rig, STORE_HEALTHY);
}

TEST(clients_go_on_while_a_member_fails_and_is_rebuilt)
{
    struct rig *rig = rig_filled(RIG_THREADED, 3, 2 * MIB, 0);
    rig_disk(rig, 0)->is_cold = true;
    run_clients(rig, lose_and_rebuild);
    rig_free(rig);
}

static void await_members(struct rig *rig, size_t count)
{
    rig->options.disk_count = count;
    store_set_disks(rig->store, &rig->options);
    while (rig_status(rig).member_count != count)
        rig_yield(rig);
    rig_await_upkeep(rig);
}

static void grow_and_retire(struct rig *rig)
{
    struct sample_key space;
    struct store_family family = {sample_key(1000, &space), .tag = 1};
    assert_true(rig_put(rig, sample_small(1000)));
    struct store_hold *hold = store_hold(rig->store, family);
    await_members(rig, 4);
    assert_int_equal(store_pin(rig->store, family), STORE_PINNED);
    store_release(hold);
    await_members(rig, 3);
    assert_hit(rig, sample_small(1000));
}

TEST(clients_go_on_while_members_are_added_and_retired)
{
    struct rig *rig = rig_filled(RIG_THREADED, 2, 2 * MIB, 0);
    run_clients(rig, grow_and_retire);
    rig_free(rig);
}

static void lose_two_for_a_while(struct rig *rig)
{
    while (rig_status(rig).wraps == 0)
        rig_yield(rig);
    rig_disk(rig, 0)->write_error = rig_disk(rig, 1)->write_error = ENXIO;
    rig_put(rig, sample_small(1000));
    while (rig_status(rig).state != STORE_FAILED)
        rig_yield(rig);
    rig_disk(rig, 0)->write_error = rig_disk(rig, 1)->write_error = 0;
    while (rig_status(rig).state != STORE_HEALTHY)
        rig_yield(rig);
}

TEST(clients_go_on_while_the_store_fails_and_resumes)
{
    struct rig *rig = rig_filled(RIG_THREADED, 3, 2 * MIB, 0);
    run_clients(rig, lose_two_for_a_while);
    rig_free(rig);
}

/* The index is loaded anew with the removed records in it, and lookups take no lock. */
TEST(no_lookup_finds_a_removed_record_while_a_failed_store_resumes)
{
    const unsigned count = 20000;
    struct rig *rig = rig_filled(RIG_THREADED, 3, 16 * MIB, 0);
    for (unsigned key = 0; key <= count; key++)
        assert_true(rig_put(rig, (struct sample){.key = key, .version = 1, .head_size = 8}));
    assert_true(rig_sync(rig));
    rig_disk(rig, 0)->write_error = rig_disk(rig, 1)->write_error = ENXIO;
    rig_put(rig, sample_small(count + 1));
    while (rig->errors_logged < 2 + 1)
        rig_yield(rig);
    for (unsigned key = 0; key < count; key++)
        sample_remove(rig->store, key);

    rig_disk(rig, 0)->write_error = rig_disk(rig, 1)->write_error = 0;
    for (bool is_back = false; !is_back; rig_yield(rig)) {
        is_back = sample_is_indexed(rig->store, count);
        assert_false(sample_is_indexed(rig->store, count - 1));
    }
    rig_free(rig);
}

TEST(one_worker_is_enough)
{
    struct rig *rig = rig_new(RIG_THREADED, 4, 2 * MIB, 1);
    rig->options.io_threads = 1;
    assert_true(rig_open(rig));
    run_clients(rig, scrub_thrice);
    rig_free(rig);
}

struct burst {
    struct burst_read {
        struct store_read read;
        struct sample_key space;
        struct burst *burst;
    } reads[BURST];
    atomic_uint hits, answers;
};

static void on_burst_read(struct store_read *read)
{
    struct burst_read *own = CONTAINER_OF(read, struct burst_read, read);
    struct burst *burst = own->burst;
    burst->hits += read->blob && sample_matches(sample_small(own - burst->reads), &read->record);
    blob_release(read->blob);
    burst->answers++;
}

static void burst_start(struct rig *rig, struct burst *burst)
{
    burst->hits = burst->answers = 0;
    store_batch_begin(rig->store);
    for (unsigned key = 0; key < BURST; key++) {
        struct burst_read *own = &burst->reads[key];
        own->burst = burst;
        own->read = (struct store_read){.key = sample_key(key, &own->space), .done = on_burst_read};
        assert_true(store_get(rig->store, &own->read));
    }
    store_batch_end(rig->store);
}

TEST(a_slow_member_ties_up_only_its_share_of_the_workers)
{
    for (int cold = 0; cold < 2; cold++) {
        struct rig *rig = rig_new(RIG_THREADED, 4, 2 * MIB, 1);
        rig->options.io_threads = 8;
        assert_true(rig_open(rig));
        assert_int_equal(rig_put_range(rig, 0, BURST), BURST);
        assert_true(rig_sync(rig));
        unsigned elsewhere = 0;
        for (unsigned key = 0; key < BURST; key++)
            elsewhere +=
                rig_locate(rig, key, 0).member != 1 && rig_locate(rig, key, 6600).member != 1;

        static struct burst burst;
        rig_disk(rig, 1)->is_cold = cold;
        rig_disk(rig, 1)->hangs = true;
        burst_start(rig, &burst);
        while (burst.answers < elsewhere || rig_disk(rig, 1)->hanging < 2)
            rig_yield(rig);
        assert_int_equal(rig_disk(rig, 1)->hanging, 2);
        machine_unhang(&rig->machine);
        rig_close(rig); /* which completes the reads that are owed */
        assert_int_equal(burst.hits, BURST);
        rig_free(rig);
    }
}

TEST(a_hung_member_is_given_up_and_holds_up_neither_hits_nor_closing)
{
    struct rig *rig = rig_filled(RIG_THREADED, 4, 2 * MIB, BURST);
    rig->options.member_timeout_ms = 1000;
    assert_true(rig_reopen(rig));
    static struct burst burst;
    rig_disk(rig, 1)->hangs = true;
    burst_start(rig, &burst);
    assert_int_equal(rig_put_range(rig, BURST, 2 * BURST), BURST);
    assert_true(rig_sync(rig));
    assert_state(rig, STORE_DEGRADED);
    assert_all_hit(rig, BURST, 2 * BURST);

    assert_false(rig_start_rebuild(rig, rig->paths[1])); /* a late write could still land on it */
    assert_error_has(rig, "in use");
    rig_close(rig);
    assert_int_equal(burst.hits, BURST);
    assert_true(rig_disk(rig, 1)->hanging > 0);
    rig_free(rig);
}

TEST(closing_ends_even_if_every_member_hangs)
{
    struct rig *rig = rig_new(RIG_THREADED, 3, 2 * MIB, 1);
    rig->options.member_timeout_ms = 500;
    assert_true(rig_open(rig));
    for (unsigned member = 0; member < 3; member++)
        rig_disk(rig, member)->hangs = true;
    assert_int_equal(rig_put_range(rig, 0, 100), 100);
    rig_close(rig);
    assert_int_equal(rig->errors_logged, 3 + 1);
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(clients_share_real_files_while_the_log_wraps_and_is_scrubbed),
        cmocka_unit_test(clients_go_on_while_a_member_fails_and_is_rebuilt),
        cmocka_unit_test(clients_go_on_while_members_are_added_and_retired),
        cmocka_unit_test(clients_go_on_while_the_store_fails_and_resumes),
        cmocka_unit_test(no_lookup_finds_a_removed_record_while_a_failed_store_resumes),
        cmocka_unit_test(one_worker_is_enough),
        cmocka_unit_test(a_slow_member_ties_up_only_its_share_of_the_workers),
        cmocka_unit_test(a_hung_member_is_given_up_and_holds_up_neither_hits_nor_closing),
        cmocka_unit_test(closing_ends_even_if_every_member_hangs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
