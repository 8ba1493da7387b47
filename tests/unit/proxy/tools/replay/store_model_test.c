/* What the store's policy keeps of seeded workloads, beside an ideal LRU and S3-FIFO. */
#include "tests/unit/base/check.h"

#include <math.h>

#include "base/numbers.h"
#include "proxy/tools/replay/store_model.h"

enum {
    KIB = 1024,
    MIB = 1024 * KIB,
    REQUESTS = 16000,
    OBJECTS_MAX = 2 * REQUESTS,
    FILES_MAX = 1300,
    FLOOD = 1000000, /* the first of the objects that are asked for once */
};

static struct store_model *new_model(void)
{
    struct store_model *model = store_model_new_sized(4, (uint64_t)256 * MIB);
    assert_non_null(model);
    return model;
}

static uint64_t capacity_of(const struct store_model *model)
{
    return eviction_capacity(&model->space);
}

/* Checks that copying has kept to its budget. */
static void finish(struct store_model *model)
{
    assert_in_range(model->copied_bytes, 0, model->stored_bytes / 4);
    store_model_free(model);
}

/* From 20 KiB to 4 MiB, evenly spread on a logarithmic scale. */
static uint64_t size_of(uint64_t object)
{
    return (uint64_t)(20 * KIB * pow(205, fmod((double)object * 1.6180339887, 1)));
}

/* The ideal caches */

struct item {
    struct list link;
    struct queue *queue;
    uint64_t size;
    unsigned hits;
};

struct queue {
    struct list items;
    uint64_t bytes;
};

struct ideals {
    uint64_t capacity;
    struct queue lru, small, main, ghosts;
    struct item of_lru[OBJECTS_MAX], of_s3[OBJECTS_MAX];
};

/* To the back of a queue, or out of all. */
static void move(struct item *item, struct queue *queue)
{
    if (item->queue) {
        item->queue->bytes -= item->size;
        list_unlink(&item->link);
    }
    item->queue = queue;
    if (queue) {
        queue->bytes += item->size;
        list_push_back(&queue->items, &item->link);
    }
}

static struct item *oldest(const struct queue *queue)
{
    return CONTAINER_OF(queue->items.next, struct item, link);
}

static bool lru_request(struct ideals *ideals, uint64_t object)
{
    struct item *item = &ideals->of_lru[object];
    bool is_hit = item->queue != NULL;
    item->size = size_of(object);
    move(item, &ideals->lru);
    while (ideals->lru.bytes > ideals->capacity)
        move(oldest(&ideals->lru), NULL);
    return is_hit;
}

static void s3_step(struct ideals *ideals)
{
    bool is_small = ideals->small.bytes > ideals->capacity / 10;
    struct item *item = oldest(is_small ? &ideals->small : &ideals->main);
    if (is_small)
        move(item, item->hits >= 2 ? &ideals->main : &ideals->ghosts);
    else
        move(item, item->hits > 0 ? &ideals->main : NULL);
    item->hits = is_small || item->hits == 0 ? 0 : item->hits - 1;
    while (ideals->ghosts.bytes > ideals->capacity / 10 * 9)
        move(oldest(&ideals->ghosts), NULL);
}

static bool s3_request(struct ideals *ideals, uint64_t object)
{
    struct item *item = &ideals->of_s3[object];
    if (item->queue && item->queue != &ideals->ghosts) {
        item->hits += item->hits < 3;
        return true;
    }
    item->size = size_of(object);
    move(item, item->queue ? &ideals->main : &ideals->small);
    while (ideals->small.bytes + ideals->main.bytes > ideals->capacity)
        s3_step(ideals);
    return false;
}

/* Workloads */

struct workload {
    unsigned files, one_time_percent;
    unsigned scan_period;  /* requests; a third of them are a scan of more than the store holds */
    unsigned shift_period; /* requests, after which half of the files are new */
};

static void generate(struct workload workload, uint64_t seed, uint64_t requests[REQUESTS])
{
    uint64_t files[FILES_MAX], next = 0;
    for (unsigned rank = 0; rank < workload.files; rank++)
        files[rank] = next++;
    for (unsigned i = 0; i < REQUESTS; i++) {
        if (workload.shift_period && i % workload.shift_period == 0)
            for (unsigned rank = 0; rank < workload.files; rank++)
                files[rank] = random_below(&seed, 2) ? files[rank] : next++;
        bool is_new =
            random_below(&seed, 100) < workload.one_time_percent ||
            (workload.scan_period && i % workload.scan_period > workload.scan_period / 3 * 2);
        /* By Zipf's law, with an exponent of 0.9. */
        double uniform = (double)random_below(&seed, 1000000) / 1e6;
        unsigned rank = (unsigned)pow(1 + uniform * (pow(workload.files + 1, 0.1) - 1), 10) - 1;
        requests[i] = is_new ? next++ : files[rank];
    }
}

/* Percent of the bytes, after the first quarter of the requests. */
struct ratios {
    double store, lru, s3;
};

static struct ratios compare(struct workload workload, uint64_t seed)
{
    static uint64_t requests[REQUESTS];
    static struct ideals ideals;
    generate(workload, seed, requests);
    struct store_model *model = new_model();
    memset(&ideals, 0, sizeof ideals);
    ideals.capacity = capacity_of(model);
    list_init(&ideals.lru.items);
    list_init(&ideals.small.items);
    list_init(&ideals.main.items);
    list_init(&ideals.ghosts.items);

    struct ratios hit = {0};
    double all = 0;
    for (size_t i = 0; i < REQUESTS; i++) {
        uint64_t object = requests[i], size = size_of(object);
        double counts = i >= REQUESTS / 4;
        hit.store += counts * (double)store_model_request(model, object, size);
        hit.lru += counts * (double)size * lru_request(&ideals, object);
        hit.s3 += counts * (double)size * s3_request(&ideals, object);
        all += counts * (double)size / 100;
    }
    finish(model);
    return (struct ratios){hit.store / all, hit.lru / all, hit.s3 / all};
}

TEST(one_time_requests_cost_no_more_than_under_s3_fifo)
{
    for (uint64_t seed = 1; seed <= 2; seed++) {
        struct ratios ratios = compare((struct workload){1300, .one_time_percent = 30}, seed);
        assert_true(ratios.store > ratios.s3 - 1 && ratios.store > ratios.lru + 5);
    }
}

TEST(scans_cost_less_than_under_either)
{
    struct ratios ratios = compare((struct workload){300, .scan_period = 1500}, 1);
    assert_true(ratios.store > ratios.s3 && ratios.store > ratios.lru + 5);
}

TEST(shifting_popularity_is_followed_nearly_as_by_lru)
{
    for (uint64_t seed = 1; seed <= 2; seed++) {
        struct ratios ratios = compare((struct workload){1000, .shift_period = 1500}, seed);
        assert_true(ratios.store > ratios.s3 + 2 && ratios.store > ratios.lru - 2);
    }
}

/* Events */

/* Objects of one size, with numbers in a row. */
struct batch {
    uint64_t first, count, size;
};

static struct batch batch_of(const struct store_model *model, uint64_t first, unsigned percent,
                             uint64_t size)
{
    return (struct batch){first, capacity_of(model) * percent / 100 / size, size};
}

/* Returns the bytes that were missing. */
static uint64_t request_all(struct store_model *model, struct batch batch)
{
    uint64_t missing = 0;
    for (uint64_t i = 0; i < batch.count; i++)
        missing += batch.size - store_model_request(model, batch.first + i, batch.size);
    return missing;
}

TEST(large_files_that_were_hit_once_outlast_a_flood)
{
    static const uint64_t flood_sizes[] = {(uint64_t)50 * KIB, (uint64_t)20 * MIB};
    for (size_t i = 0; i < COUNT_OF(flood_sizes); i++) {
        struct store_model *model = new_model();
        struct batch popular = batch_of(model, 0, 34, (uint64_t)20 * MIB);
        request_all(model, popular);
        assert_int_equal(request_all(model, popular), 0);
        request_all(model, batch_of(model, FLOOD, 500, flood_sizes[i]));
        assert_int_equal(request_all(model, popular), 0);
        finish(model);
    }
}

TEST(a_flood_of_files_larger_than_probation_leaves_the_main_queue_alone)
{
    struct store_model *model = new_model();
    struct batch popular = batch_of(model, 0, 60, (uint64_t)300 * KIB);
    struct batch others = batch_of(model, popular.count, 35, popular.size);
    for (int round = 0; round < 2; round++) {
        request_all(model, others);
        request_all(model, popular);
    }
    request_all(model, batch_of(model, FLOOD, 500, (uint64_t)60 * MIB));
    assert_int_equal(request_all(model, popular), 0);
    finish(model);
}

/* A request can still come while the slices are leaving, one after another. */
TEST(a_large_file_seldom_lacks_just_a_few_slices)
{
    struct store_model *model = new_model();
    uint64_t seed = 1, size = (uint64_t)10 * MIB + 1000, whole = 0, torn = 0;
    for (int i = 0; i < 1000; i++) {
        uint64_t found =
            store_model_request(model, random_below(&seed, 1 + random_below(&seed, 80)), size);
        whole += found == size;
        torn += found > size / 2 && found < size;
        request_all(model, (struct batch){FLOOD + 5 * i, 5, (uint64_t)100 * KIB});
    }
    assert_in_range(whole, 300, 700);
    assert_in_range(torn, 0, whole / 25);
    finish(model);
}

TEST(replacing_one_file_evicts_nothing_else)
{
    struct store_model *model = new_model();
    struct batch cold = batch_of(model, 0, 40, (uint64_t)100 * KIB);
    struct batch changing = {FLOOD, 1, (uint64_t)10 * MIB};
    request_all(model, cold);
    for (int version = 0; version < 60; version++) {
        assert_int_equal(request_all(model, changing), changing.size);
        store_model_remove(model, changing.first, changing.size);
    }
    assert_int_equal(request_all(model, cold), 0);
    finish(model);
}

/* Purges every other run of objects. Returns how many of the rest are evicted, in percent. */
static uint64_t purge_half_and_refill(unsigned earlier_percent, uint64_t run)
{
    struct store_model *model = new_model();
    struct batch earlier =
        batch_of(model, (uint64_t)2 * FLOOD, earlier_percent, (uint64_t)32 * KIB);
    struct batch full = batch_of(model, 0, 94, earlier.size);
    request_all(model, earlier);
    request_all(model, full);
    for (uint64_t object = 0; object < full.count; object++)
        if (object / run % 2)
            store_model_remove(model, object, full.size);
    uint64_t left = model->space.records;
    struct batch fresh = batch_of(model, FLOOD, 40, full.size);
    request_all(model, fresh);
    uint64_t evicted = left + fresh.count - model->space.records;
    finish(model);
    return u64_divide_up(100 * evicted, left);
}

TEST(purged_space_is_used_before_anything_is_evicted)
{
    assert_int_equal(purge_half_and_refill(0, 100), 0);
    /* Where every segment is left half full, the budget for copying sets the limit. */
    assert_in_range(purge_half_and_refill(100, 1), 0, 2);
    assert_in_range(purge_half_and_refill(0, 1), 0, 6);
}

TEST(hits_in_memory_keep_an_object_on_disk)
{
    struct store_model *model = new_model();
    struct batch touched = {0, 1, (uint64_t)3 * MIB}, untouched = {1, 1, touched.size};
    request_all(model, touched);
    request_all(model, untouched);
    store_model_touch(model, touched.first, touched.size);
    request_all(model, batch_of(model, FLOOD, 150, MIB));
    assert_int_equal(request_all(model, touched), 0);
    assert_int_equal(request_all(model, untouched), untouched.size);
    finish(model);
}

TEST(a_model_has_the_size_that_was_asked_for)
{
    for (unsigned members = 1; members <= STORE_MEMBERS_MAX; members++) {
        for (uint64_t bytes = (uint64_t)16 * MIB; bytes < (uint64_t)1 << 37; bytes *= 20) {
            struct store_model *model = store_model_new_sized(members, bytes);
            assert_in_range(capacity_of(model), bytes - bytes / 16, bytes + bytes / 16);
            finish(model);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_time_requests_cost_no_more_than_under_s3_fifo),
        cmocka_unit_test(scans_cost_less_than_under_either),
        cmocka_unit_test(shifting_popularity_is_followed_nearly_as_by_lru),
        cmocka_unit_test(large_files_that_were_hit_once_outlast_a_flood),
        cmocka_unit_test(a_flood_of_files_larger_than_probation_leaves_the_main_queue_alone),
        cmocka_unit_test(a_large_file_seldom_lacks_just_a_few_slices),
        cmocka_unit_test(replacing_one_file_evicts_nothing_else),
        cmocka_unit_test(purged_space_is_used_before_anything_is_evicted),
        cmocka_unit_test(hits_in_memory_keep_an_object_on_disk),
        cmocka_unit_test(a_model_has_the_size_that_was_asked_for),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
