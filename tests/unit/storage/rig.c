#include "tests/unit/storage/rig.h"

#include <ftw.h>
#include <stdio.h>
#include <unistd.h>

#include "storage/store/internal.h"

enum {
    YIELD_US = 100,
    YIELDS_MAX = 2000000,
    TICK_MS = 10
};

struct reply {
    struct rig *rig;
    struct store_read read;
    bool is_positive;
    atomic_bool has_come;
};

static void on_log(void *context, enum store_severity severity, const char *message)
{
    struct rig *rig = context;
    rig->errors_logged += severity == STORE_ERROR;
    rig->warnings_logged += severity == STORE_WARNING;
    if (getenv("STORE_TEST_LOG"))
        fprintf(stderr, "store: %s\n", message);
}

static void on_calm(void *context)
{
    ((struct rig *)context)->calms++;
}

struct rig *rig_new(enum rig_kind kind, unsigned members, uint64_t size, uint64_t seed)
{
    struct rig *rig = calloc(1, sizeof *rig);
    if (!rig)
        abort();
    rig->kind = kind;
    machine_init(&rig->machine, seed, kind != RIG_STEPPED);
    snprintf(rig->folder, sizeof rig->folder, kind == RIG_FILES ? "/tmp/store-test-XXXXXX" : "sim");
    if (kind == RIG_FILES && !mkdtemp(rig->folder))
        abort();
    rig->options = (struct store_options){
        .disk_count = members,
        .state_dir = rig->folder,
        .io_threads = 64,
        .member_timeout_ms = 600000,
        .context = rig,
        .log = on_log,
        .on_calm = on_calm,
    };
    for (unsigned i = 0; i < STORE_MEMBERS_MAX; i++) {
        snprintf(rig->paths[i], sizeof rig->paths[i], "%s/disks/%u", rig->folder, i);
        rig->options.disks[i] = (struct store_disk){rig->paths[i], size};
    }
    return rig;
}

static int remove_one(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status, (void)type, (void)place;
    return remove(path);
}

void rig_free(struct rig *rig)
{
    rig_close(rig);
    machine_destroy(&rig->machine);
    if (rig->kind == RIG_FILES)
        nftw(rig->folder, remove_one, 8, FTW_DEPTH | FTW_PHYS);
    free(rig);
}

static bool has_same_size(const struct store_record *before, const struct store_record *after)
{
    return before->head.size == after->head.size;
}

struct store_cache_options rig_caches(enum store_block_cache model, enum store_parity_groups parity)
{
    return (struct store_cache_options){
        .model = model,
        .staging = STORE_STAGE_ALWAYS,
        .parity = parity,
        .l1_size = MIB,
        .l1_line = 4 * KIB,
        .l1_ways = 16,
        .l2_size = 4 * MIB,
        .l2_line = 32 * KIB,
        .destage_ms = 60000,
        .is_renewal = has_same_size,
    };
}

bool rig_open(struct rig *rig)
{
    rig->store = rig->kind == RIG_FILES
                     ? store_open(&rig->options, rig->error)
                     : store_open_on(&rig->machine.platform, &rig->options, rig->error);
    return rig->store != NULL;
}

void rig_close(struct rig *rig)
{
    if (rig->store)
        store_close(rig->store);
    rig->store = NULL;
}

bool rig_reopen(struct rig *rig)
{
    rig_close(rig);
    return rig_open(rig);
}

void rig_crash(struct rig *rig, enum crash_kind kind)
{
    rig->machine.has_crashed = true;
    rig_close(rig);
    machine_reboot(&rig->machine, kind);
}

struct sim_disk *rig_disk(struct rig *rig, unsigned member)
{
    return machine_disk(&rig->machine, rig->paths[member]);
}

struct sim_disk *rig_state_file(struct rig *rig)
{
    return machine_disk(&rig->machine, "sim/store.state");
}

struct sim_disk *rig_l1(struct rig *rig)
{
    return machine_disk(&rig->machine, "sim/blocks.l1");
}

struct store_status rig_status(struct rig *rig)
{
    struct store_status status;
    store_status(rig->store, &status);
    return status;
}

void rig_yield(struct rig *rig)
{
    if (rig->kind == RIG_STEPPED && store_step(rig->store))
        return;
    if (rig->kind == RIG_STEPPED)
        rig->machine.now_ms += TICK_MS;
    else
        usleep(YIELD_US);
    if (++rig->yields > YIELDS_MAX)
        abort();
}

void rig_pass_time(struct rig *rig, uint64_t ms)
{
    uint64_t end = rig->machine.now_ms + ms;
    for (;;) {
        while (store_step(rig->store))
            continue;
        if (rig->machine.now_ms == end)
            return;
        uint64_t due = u64_min(rig->store->commit_thread.due_ms, rig->store->repair_thread.due_ms);
        due = u64_min(due, rig->store->reconnect.thread.due_ms);
        due = u64_min(due, rig->store->reclaim_thread.due_ms);
        rig->machine.now_ms = u64_min(due, end);
    }
}

static bool await(struct reply *reply)
{
    while (!reply->has_come)
        rig_yield(reply->rig);
    return reply->is_positive;
}

static void on_synced(void *context, bool durable)
{
    struct reply *reply = context;
    reply->is_positive = durable;
    reply->has_come = true;
}

bool rig_sync(struct rig *rig)
{
    struct reply reply = {.rig = rig};
    store_sync(rig->store, on_synced, &reply);
    return await(&reply);
}

static void on_started(void *context, const char *refusal)
{
    struct reply *reply = context;
    snprintf(reply->rig->error, sizeof reply->rig->error, "%s", refusal ? refusal : "");
    on_synced(reply, !refusal);
}

bool rig_start_rebuild(struct rig *rig, const char *path)
{
    struct reply reply = {.rig = rig};
    store_rebuild(rig->store, path, on_started, &reply);
    return await(&reply);
}

bool rig_start_scrub(struct rig *rig)
{
    struct reply reply = {.rig = rig};
    store_scrub(rig->store, on_started, &reply);
    return await(&reply);
}

void rig_await_upkeep(struct rig *rig)
{
    for (struct store_status status; (status = rig_status(rig)).rebuild.running ||
                                     status.scrub.running || status.restripe.running;)
        rig_yield(rig);
}

bool rig_put(struct rig *rig, struct sample sample)
{
    while (store_is_busy(rig->store))
        rig_yield(rig);
    return sample_put(rig->store, sample, STORE_ANYWAY) == STORE_ACCEPTED;
}

unsigned rig_put_range(struct rig *rig, unsigned first, unsigned end)
{
    unsigned accepted = 0;
    for (unsigned key = first; key < end; key++)
        accepted += rig_put(rig, sample_small(key));
    return accepted;
}

static void on_read(struct store_read *read)
{
    CONTAINER_OF(read, struct reply, read)->has_come = true;
}

struct store_read rig_get_part(struct rig *rig, unsigned key, size_t start, size_t size)
{
    struct sample_key space;
    struct reply reply = {.rig = rig, .read = {.key = sample_key(key, &space), .done = on_read}};
    reply.read.part_start = start;
    reply.read.part_size = size;
    if (store_get(rig->store, &reply.read))
        await(&reply);
    return (struct store_read){.blob = reply.read.blob, .record = reply.read.record};
}

struct store_read rig_get(struct rig *rig, unsigned key)
{
    return rig_get_part(rig, key, 0, 0);
}

enum lookup rig_lookup(struct rig *rig, struct sample sample)
{
    struct store_read read = rig_get(rig, sample.key);
    if (!read.blob)
        return LOOKUP_MISS;
    bool matches = sample_matches(sample, &read.record);
    blob_release(read.blob);
    return matches ? LOOKUP_HIT : LOOKUP_WRONG;
}

unsigned rig_count_hits(struct rig *rig, unsigned first, unsigned end)
{
    unsigned hits = 0;
    for (unsigned key = first; key < end; key++) {
        enum lookup result = rig_lookup(rig, sample_small(key));
        if (result == LOOKUP_WRONG) {
            fprintf(stderr, "key %u has the wrong record\n", key);
            abort();
        }
        hits += result == LOOKUP_HIT;
    }
    return hits;
}

static uint64_t position_of(struct rig *rig, unsigned key)
{
    struct sample_key space;
    return entry_start(store_find(rig->store, store_hash(rig->store, sample_key(key, &space))));
}

static struct spot spot_at(struct rig *rig, uint64_t position, bool is_parity)
{
    struct raid_place place;
    if (!raid_locate(&rig->store->raid, position / BLOCK_PAYLOAD, &place))
        abort();
    return (struct spot){
        place.stripe.members[is_parity ? place.stripe.columns : place.column],
        stripe_offset(&place.stripe, place.row) + BLOCK_HEADER_BYTES + position % BLOCK_PAYLOAD,
    };
}

struct spot rig_locate(struct rig *rig, unsigned key, size_t byte)
{
    return spot_at(rig, position_of(rig, key) + byte, false);
}

struct spot rig_locate_parity(struct rig *rig, unsigned key, size_t byte)
{
    return spot_at(rig, position_of(rig, key) + byte, true);
}

struct spot rig_locate_index_log(struct rig *rig, uint64_t blocks)
{
    return spot_at(rig, (rig->store->raid.tails[STREAM_INDEX_LOG] + blocks) * BLOCK_PAYLOAD, false);
}

uint64_t rig_segments_offset(struct rig *rig)
{
    const struct geometry *geometry = &rig->store->raid.geometry;
    return geometry_first_band(geometry) * geometry->band_rows * BLOCK_BYTES;
}
