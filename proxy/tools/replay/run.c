/*
 * A memory cache under the server's policy. Behind it, the simulated array tells what the trace's
 * own hits and misses cost, and a model of the store tells which of them a store of some size would
 * hit.
 */
#include "proxy/tools/replay/run.h"

#include "base/hash.h"
#include "base/numbers.h"
#include "proxy/cache/objects/policy.h"
#include "proxy/tools/replay/store_model.h"
#include "proxy/tools/replay/writer.h"

enum {
    HEAD_BYTES = 400,
    READ_BYTES_MAX = 256 * BLOCK_PAYLOAD, /* about a slice */
    PROGRESS_INTERVAL = 4096,
};

/* An object, or a block of a block trace. */
struct unit {
    struct table_node node;
    struct policy_item item;
    struct list dirty_link;
    uint64_t position, dirty_since_us;
};

struct run {
    const struct trace *trace;
    const struct config *config;
    struct disks *disks;
    struct store_model *store; /* NULL if there is none */
    size_t removals_done;
    struct writer writer;
    struct policy policy;
    struct table units;
    struct list dirty; /* oldest first */
    bool has_failed;

    uint64_t reads, hits, read_bytes, hit_bytes;
    uint64_t total_hits, total_hit_bytes;
    uint64_t responses, response_us;

    struct blocks_read read;
    uint64_t answered_us;
    uint8_t bytes[READ_BYTES_MAX];
};

/* The memory cache */

static struct unit *find(struct run *run, uint64_t position)
{
    struct str key = {(const char *)&position, sizeof position};
    struct table_node *node = table_find(&run->units, key, hash_text(key));
    return node ? CONTAINER_OF(node, struct unit, node) : NULL;
}

static void write_out(struct run *run, uint64_t position)
{
    writer_queue(&run->writer, position, run->trace->is_of_blocks ? BLOCK_PAYLOAD : HEAD_BYTES);
}

static void clean(struct run *run, struct unit *unit)
{
    if (unit->item.is_dirty)
        write_out(run, unit->position);
    unit->item.is_dirty = false;
    list_unlink(&unit->dirty_link);
}

static void evict_down_to(struct run *run, uint64_t bytes)
{
    while (policy_bytes(&run->policy) > bytes) {
        struct unit *victim = CONTAINER_OF(policy_victim(&run->policy), struct unit, item);
        clean(run, victim);
        policy_remove(&run->policy, &victim->item);
        table_remove(&run->units, &victim->node);
        free(victim);
    }
}

/* Returns NULL for what the memory cache does not keep. The caller places it. */
static struct unit *admit(struct run *run, uint64_t position, uint64_t size)
{
    uint64_t capacity = run->config->cache.memory;
    if (size > run->config->cache.max_memory_object || size > capacity / 2)
        return NULL;
    evict_down_to(run, capacity - size);
    struct unit *unit = malloc(sizeof *unit);
    if (unit) {
        *unit = (struct unit){.item.size = size, .position = position};
        unit->node.key = (struct str){(const char *)&unit->position, sizeof position};
        unit->node.hash = hash_text(unit->node.key);
    }
    if (unit && table_insert(&run->units, &unit->node))
        return unit;
    free(unit);
    run->has_failed = true;
    return NULL;
}

/* Returns whether it was a hit. */
static bool read_unit(struct run *run, uint64_t position, uint64_t size)
{
    struct unit *found = find(run, position), *unit = found ? found : admit(run, position, size);
    if (unit)
        policy_place(&run->policy, &unit->item, found ? POLICY_READ_HIT : POLICY_READ_MISS);
    return found != NULL;
}

static void write_unit(struct run *run, uint64_t position, uint64_t size)
{
    struct unit *found = find(run, position), *unit = found ? found : admit(run, position, size);
    if (!unit || run->config->cache.write_back == 0) {
        write_out(run, position);
    } else if (!unit->item.is_dirty) {
        unit->item.is_dirty = true;
        unit->dirty_since_us = run->disks->now_us;
        list_push_back(&run->dirty, &unit->dirty_link);
    }
    if (unit)
        policy_place(&run->policy, &unit->item, found ? POLICY_WRITE_HIT : POLICY_WRITE_MISS);
}

/* The store */

bool replay_lacks_sizes(const struct config *config)
{
    for (size_t i = 0; i < config->storage.disks.count; i++)
        if (config->storage.disks.items[i].size == 0)
            return true;
    return false;
}

/* Members beyond those configured are like the last. Returns false when memory is short. */
static bool start_store(struct run *run, const struct replay_setup *setup)
{
    const struct disk_list *disks = &setup->config->storage.disks;
    if (setup->store_bytes > 0) {
        run->store = store_model_new_sized(setup->disks, setup->store_bytes);
        return run->store != NULL;
    }
    if (disks->count == 0 || replay_lacks_sizes(setup->config))
        return true;
    uint64_t member_bytes[STORE_MEMBERS_MAX] = {0};
    for (unsigned slot = 0; slot < setup->disks; slot++)
        member_bytes[slot] = disks->items[u64_min(slot, disks->count - 1)].size;
    run->store = store_model_new(member_bytes);
    return run->store != NULL;
}

/* Returns the bytes that need not come from the origin. */
static uint64_t ask_store(struct run *run, uint64_t object, uint64_t size, bool is_in_memory)
{
    if (!is_in_memory)
        return run->store ? store_model_request(run->store, object, size) : 0;
    if (run->store)
        store_model_touch(run->store, object, size);
    return size;
}

static void remove_before(struct run *run, size_t access)
{
    const struct trace *trace = run->trace;
    while (run->store && run->removals_done < trace->removal_count &&
           trace->removals[run->removals_done].before <= access) {
        const struct removal *removal = &trace->removals[run->removals_done++];
        store_model_remove(run->store, removal->object, removal->size);
    }
}

/* Requests */

static void on_read(struct blocks_read *read, bool succeeded)
{
    struct run *run = CONTAINER_OF(read, struct run, read);
    run->has_failed |= !succeeded;
    run->answered_us = u64_max(run->answered_us, run->disks->finished_us);
}

static void read_disks(struct run *run, uint64_t position, uint64_t end, bool may_update)
{
    for (; position < end; position += READ_BYTES_MAX, may_update = false) {
        run->read = (struct blocks_read){
            .range = {position, u64_min(end - position, READ_BYTES_MAX), run->bytes},
            .may_update = may_update,
            .done = on_read,
        };
        run->disks->finished_us = run->disks->now_us;
        blocks_read(&run->disks->blocks, &run->read);
        disks_run(run->disks);
    }
}

static size_t head_extent(const uint8_t *prefix)
{
    (void)prefix;
    return HEAD_BYTES;
}

static uint64_t unit_size(const struct run *run, const struct access *access)
{
    return run->trace->is_of_blocks ? BLOCK_PAYLOAD : access->size;
}

static void read_access(struct run *run, const struct access *access)
{
    uint64_t step = unit_size(run, access), first_missing = UINT64_MAX, missing_end = 0;
    uint64_t found = 0;
    for (uint64_t at = access->position; at < access->position + access->size; at += step) {
        bool is_in_memory = read_unit(run, at, step);
        found += ask_store(run, access->object ? access->object : at, step, is_in_memory);
        if (is_in_memory) {
            run->hit_bytes += step;
        } else {
            first_missing = u64_min(first_missing, at);
            missing_end = at + step;
        }
    }
    run->reads++;
    run->hits += missing_end == 0;
    run->total_hits += found == access->size;
    run->total_hit_bytes += found;
    run->read_bytes += access->size;

    if (access->kind == ACCESS_FILL)
        disks_append(run->disks, access->size);
    else
        read_disks(run, first_missing, missing_end,
                   access->may_update && first_missing == access->position);
    if (access->may_update)
        blocks_expect(&run->disks->blocks, access->position, 1,
                      run->trace->is_of_blocks ? NULL : head_extent);
    disks_run(run->disks);
}

/* A revalidation leaves the body as it is. */
static void write_access(struct run *run, const struct access *access)
{
    uint64_t step = unit_size(run, access);
    for (uint64_t at = access->position; at < access->position + access->size; at += step) {
        write_unit(run, at, step);
        if (run->store && access->kind == ACCESS_WRITE)
            store_model_remove(run->store, at, step);
    }
}

static void serve(struct run *run, const struct access *access)
{
    run->answered_us = run->disks->now_us;
    if (access->kind != ACCESS_WRITE)
        read_access(run, access);
    if (access->kind == ACCESS_WRITE || access->kind == ACCESS_REVALIDATION)
        write_access(run, access);
    if (access->kind != ACCESS_FILL) {
        run->responses++;
        run->response_us += run->answered_us - run->disks->now_us + MEMORY_US;
    }
}

/* Time */

/* Lets the write-back timer and the writer work until then. */
static void pass_time(struct run *run, uint64_t until_us)
{
    while (!run->writer.has_failed) {
        struct unit *oldest = list_is_empty(&run->dirty)
                                  ? NULL
                                  : CONTAINER_OF(run->dirty.next, struct unit, dirty_link);
        uint64_t timer =
            oldest ? oldest->dirty_since_us + run->config->cache.write_back * 1000 : TIME_NEVER;
        uint64_t next = u64_min(timer, writer_due_us(&run->writer));
        if (next >= until_us)
            return;
        run->disks->now_us = u64_max(run->disks->now_us, next);
        if (oldest && next == timer)
            clean(run, oldest);
        else
            writer_step(&run->writer);
    }
}

static double time_scale(const struct trace *trace, uint64_t rate)
{
    uint64_t span = trace->accesses[trace->count - 1].time_us - trace->accesses[0].time_us;
    if (rate == 0 || span == 0)
        return 1;
    return (double)trace->count * US_PER_SECOND / (double)rate / (double)span;
}

static void play(struct run *run, const struct replay_setup *setup)
{
    const struct trace *trace = run->trace;
    double scale = time_scale(trace, setup->rate);
    for (size_t i = 0; i < trace->count && !run->has_failed; i++) {
        uint64_t since_start = trace->accesses[i].time_us - trace->accesses[0].time_us;
        uint64_t arrival = (uint64_t)((double)since_start * scale);
        pass_time(run, arrival);
        run->disks->now_us = arrival;
        remove_before(run, i);
        serve(run, &trace->accesses[i]);
        if (setup->on_progress && i % PROGRESS_INTERVAL == 0)
            setup->on_progress(setup->context, i);
    }
    run->writer.is_timing = false; /* this last rush is no part of the traffic */
    evict_down_to(run, 0);
    blocks_drain(&run->disks->blocks);
    pass_time(run, TIME_NEVER);
}

static double ratio(uint64_t part, uint64_t whole)
{
    return whole ? (double)part / (double)whole : 0;
}

static struct replay_result sum_up(struct run *run)
{
    struct store_cache_status cache;
    blocks_status(&run->disks->blocks, &cache);
    uint64_t block_hits = cache.l1_hits + cache.l2_hits + cache.group1_hits;
    return (struct replay_result){
        .hit_ratio = ratio(run->hits, run->reads),
        .byte_hit_ratio = ratio(run->hit_bytes, run->read_bytes),
        .block_hit_ratio = ratio(block_hits, block_hits + cache.misses + cache.bypassed_blocks),
        .small_writes = run->disks->raid.small_writes,
        .member_reads = run->disks->reads,
        .member_writes = run->disks->writes,
        .response_ms = ratio(run->response_us, run->responses) / 1000,
        .write_ms = ratio(run->writer.waited_us, run->writer.writes) / 1000,
        .total_hit_ratio = ratio(run->total_hits, run->reads),
        .total_byte_hit_ratio = ratio(run->total_hit_bytes, run->read_bytes),
    };
}

bool replay_run(const struct trace *trace, const struct replay_setup *setup,
                struct replay_result *result)
{
    const struct config *config = setup->config;
    struct store_cache_options options = config->storage.cache;
    options.write_delay_ms = config->cache.write_back;
    struct run *run = calloc(1, sizeof *run);
    if (!run || !(run->disks = disks_new(setup->disks, trace->end, &options))) {
        free(run);
        return false;
    }
    run->trace = trace;
    run->config = config;
    writer_init(&run->writer, run->disks);
    policy_init(&run->policy, config->cache.policy, config->cache.memory);
    list_init(&run->dirty);

    run->has_failed = !start_store(run, setup);
    play(run, setup);
    *result = sum_up(run);
    bool succeeded = !run->has_failed && !run->writer.has_failed;
    store_model_free(run->store);
    table_free(&run->units);
    writer_destroy(&run->writer);
    disks_free(run->disks);
    free(run);
    return succeeded;
}
