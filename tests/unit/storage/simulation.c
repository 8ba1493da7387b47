#include "tests/unit/storage/simulation.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "storage/store/internal.h"
#include "tests/unit/storage/model.h"

enum {
    CRASHES_PER_RUN = 25,
    OPERATIONS_MAX = 120, /* between two crashes */
    CRASH_WITHIN_WRITES = 500,
    DURABLE_AFTER_MS = 5000,
    L1_BYTES = 96 * KIB,
    DISKS_MAX = 6, /* that a reshaping run has, in the array or not */
};

struct run {
    struct simulation *simulation;
    struct rig *rig;
    struct model model;
    uint64_t random;
    unsigned members, round;
    bool has_shrunk_to_one; /* in this round */
    bool has_rot;           /* until a scrub has completed and been flushed */
    uint8_t earlier_l1[L1_BYTES];
};

static uint64_t below(struct run *run, uint64_t limit)
{
    return random_below(&run->random, limit);
}

static unsigned disk_count(const struct run *run)
{
    return run->simulation->reshapes ? DISKS_MAX : run->members;
}

static struct sim_disk *any_disk(struct run *run)
{
    return rig_disk(run->rig, below(run, disk_count(run)));
}

static bool is_running(const struct run *run)
{
    return !run->rig->machine.has_crashed && !run->simulation->violation[0];
}

static void complain(struct run *run, const char *subject, unsigned number, const char *fault)
{
    struct simulation *simulation = run->simulation;
    if (!simulation->violation[0])
        snprintf(simulation->violation, sizeof simulation->violation,
                 "seed %" PRIu64 ", faults %d, %u members, round %u: %s %u %.128s",
                 simulation->seed, simulation->faults, run->members, run->round, subject, number,
                 fault);
}

static void check(struct run *run, unsigned key, bool has_restarted)
{
    const char *fault = NULL;
    enum lookup result = model_check(&run->model, key, has_restarted, &fault);
    run->simulation->hits += result == LOOKUP_HIT;
    if (result == LOOKUP_WRONG)
        complain(run, "key", key, fault);
}

/* Work */

static void put(struct run *run, unsigned key)
{
    size_t head = below(run, 4) ? 200 + below(run, 400) : below(run, 2) * below(run, 9000);
    size_t body = below(run, 12) ? below(run, 9000) : below(run, 70000);
    model_put(&run->model, key, head, body, below(run, 2) ? STORE_IF_CALM : STORE_ANYWAY);
}

/* With caches, most are renewals, and some are announced. */
static void update(struct run *run, unsigned key)
{
    int growth = below(run, 20) ? (int)below(run, 40) - 20 : 700;
    struct sample_key space;
    if (run->simulation->has_caches && below(run, 2))
        store_expect_update(run->rig->store, sample_key(key, &space));
    model_update(&run->model, key, run->simulation->has_caches && below(run, 3) ? 0 : growth);
}

static void make_durable(struct run *run)
{
    bool durable = true;
    if (below(run, 3) == 0)
        rig_pass_time(run->rig, DURABLE_AFTER_MS);
    else
        durable = rig_sync(run->rig);
    if (durable && is_running(run))
        model_note_durable(&run->model);
}

static void operate(struct run *run)
{
    unsigned key = below(run, MODEL_KEYS), choice = below(run, 100);
    if (choice < 36)
        put(run, key);
    else if (choice < 58)
        update(run, key);
    else if (choice < 64)
        model_remove(&run->model, key);
    else if (choice < 76)
        check(run, key, false);
    else if (choice < 84)
        make_durable(run);
    else if (choice < 88)
        run->rig->machine.now_ms += below(run, 700);
    else if (choice < 89)
        run->rig->store->checkpoint.is_wanted = true;
    else
        for (unsigned steps = below(run, 30); steps > 0; steps--)
            store_step(run->rig->store);
}

/* Faults */

static bool has_redundancy(struct run *run)
{
    struct store_status status = rig_status(run->rig);
    unsigned staying = 0;
    for (size_t i = 0; i < status.member_count; i++)
        staying += !status.members[i].is_retiring;
    return run->members > 1 && staying > 1 && !run->has_rot && status.state == STORE_HEALTHY;
}

static bool may_injure(struct run *run)
{
    return run->simulation->faults == FAULTS_BEYOND_PARITY ||
           (run->simulation->faults == FAULTS_WITHIN_PARITY && has_redundancy(run));
}

/* The label's block is spared, lest both copies go and the disk be refused as foreign. */
static void rot(struct run *run, struct sim_disk *disk)
{
    if (disk->size == 0 || label_judge((const struct label *)disk->bytes) != LABEL_VALID)
        return;
    uint64_t front = rig_segments_offset(run->rig);
    for (unsigned flips = 1 + below(run, 30); flips > 0; flips--) {
        uint64_t end = below(run, 2) ? front : disk->size;
        uint64_t offset = BLOCK_BYTES + below(run, end - BLOCK_BYTES);
        if (offset / BLOCK_BYTES != DOUBT_BLOCK)
            sim_disk_flip(disk, offset, below(run, 8));
    }
    disk->bad_sector = below(run, 2) * (front + below(run, disk->size - front));
    run->has_rot = true;
}

static void lose_writes(struct run *run, struct sim_disk *disk)
{
    disk->writes_to_lose = 1 + below(run, 3);
    disk->lose_from = rig_segments_offset(run->rig);
    disk->misdirection = below(run, 3) ? 0 : -BLOCK_BYTES;
}

static void injure(struct run *run)
{
    struct sim_disk *disk = any_disk(run);
    unsigned choice = below(run, run->simulation->faults == FAULTS_BEYOND_PARITY ? 5 : 2);
    run->model.has_lost_writes |= choice > 0; /* rot in a journal loses the write that it holds */
    if (choice == 0)
        disk->read_error = disk->write_error = EIO;
    else if (choice == 4)
        disk->write_error = ENOSPC;
    else if (choice < 3)
        rot(run, disk);
    else
        lose_writes(run, disk);
}

static void heal(struct run *run)
{
    struct store_status status = rig_status(run->rig);
    for (unsigned i = 0; i < status.member_count && status.state == STORE_DEGRADED; i++) {
        struct sim_disk *disk = machine_disk(&run->rig->machine, status.members[i].path);
        if (status.members[i].state == STORE_MEMBER_ONLINE)
            continue;
        disk->read_error = disk->write_error = 0;
        disk->is_unmounted &= below(run, 2);
        if (below(run, 2) && !disk->is_unmounted)
            rig_start_rebuild(run->rig, disk->path);
        else /* it comes back by itself, and catches up */
            run->rig->machine.now_ms += RECONNECT_ERRORS_MS;
    }
    if (run->has_rot && rig_start_scrub(run->rig)) {
        while (rig_status(run->rig).scrub.running)
            rig_yield(run->rig);
        rig_pass_time(run->rig, DURABLE_AFTER_MS);
        run->has_rot = !is_running(run);
    }
}

/* Between crash and restart: disks come back, and one may go, just when a stripe is torn. */
static void shuffle_hardware(struct run *run, bool may_lose_member)
{
    enum simulated_faults faults = run->simulation->faults;
    for (unsigned i = 0; i < disk_count(run); i++) {
        struct sim_disk *disk = rig_disk(run->rig, i);
        may_lose_member &= !disk->write_error || faults == FAULTS_BEYOND_PARITY;
        disk->read_error = disk->write_error = 0;
        disk->is_unmounted &= below(run, 3) == 0;
    }
    if (may_lose_member && below(run, 3) == 0) {
        struct sim_disk *disk = any_disk(run);
        if (faults == FAULTS_WITHIN_PARITY && below(run, 2))
            sim_disk_delete(disk);
        else
            disk->is_unmounted = true;
    }
    /* The state file is what speaks for half a mirror, and for an array with no working member. */
    bool needs_state_file = faults != FAULTS_NONE && (run->members <= 2 || run->model.allows_loss);
    if (!needs_state_file && !run->simulation->reshapes && below(run, 6) == 0)
        sim_disk_delete(rig_state_file(run->rig));
}

/* Changing the disks */

static bool is_configured(const struct store_options *options, const char *path)
{
    for (size_t i = 0; i < options->disk_count; i++)
        if (strcmp(options->disks[i].path, path) == 0)
            return true;
    return false;
}

/* A start that finds none of the store's disks among those configured makes a new store. */
static bool keeps_a_member_without(struct run *run, size_t disk)
{
    struct store_options others = run->rig->options;
    others.disks[disk] = others.disks[--others.disk_count];
    const struct store *store = run->rig->store;
    EACH_SLOT (slot, store->root.current)
        if (is_configured(&others, store->state_file.paths[slot]))
            return true;
    return false;
}

/* Adds a disk, takes one out, or changes its size. What is injured is not left alone. */
static void reshape(struct run *run, bool may_leave_one)
{
    struct store_options *options = &run->rig->options;
    const char *path = any_disk(run)->path;
    uint64_t size = MEMBER_BYTES_MIN + below(run, 3) * 256 * KIB;
    size_t disk = below(run, options->disk_count);
    if (!is_configured(options, path))
        options->disks[options->disk_count++] = (struct store_disk){path, size};
    else if (below(run, 3) == 0)
        options->disks[disk].size = size;
    else if ((options->disk_count > 2 || may_leave_one) && keeps_a_member_without(run, disk))
        options->disks[disk] = options->disks[--options->disk_count];
    run->members = options->disk_count;
    run->has_shrunk_to_one |= run->members == 1;
    store_set_disks(run->rig->store, options);
}

/* The block cache */

static void choose_caches(struct run *run)
{
    struct store_cache_options *cache = &run->rig->options.cache;
    *cache = rig_caches(below(run, 8) ? 1 + below(run, 3) : STORE_BLOCKS_OFF, below(run, 3));
    cache->l1_size = L1_BYTES;
    cache->l1_line = (uint64_t)BLOCK_BYTES << below(run, 3);
    cache->l1_ways = 1 + below(run, 8);
    cache->l2_size = (uint64_t)128 * KIB << below(run, 4);
    cache->l2_line = BLOCK_BYTES * (1 + below(run, 8));
    cache->destage_ms = below(run, 3) ? 60000 : below(run, 3000);
}

static void hurt_l1(struct run *run)
{
    struct sim_disk *l1 = rig_l1(run->rig);
    unsigned choice = below(run, 8);
    if (l1->size != L1_BYTES)
        return;
    if (choice < 2) {
        memcpy(run->earlier_l1, l1->bytes, L1_BYTES);
        return;
    }
    run->model.is_l1_hurt = true;
    if (choice < 4)
        sim_disk_fill(l1, run->earlier_l1, L1_BYTES);
    else if (choice < 6)
        for (unsigned flips = 1 + below(run, 20); flips > 0; flips--)
            sim_disk_flip(l1, below(run, L1_BYTES), below(run, 8));
    else if (choice == 6)
        l1->writes_to_lose = 1 + below(run, 3);
    else if (run->rig->store)
        l1->read_error = l1->write_error = EIO;
    else
        sim_disk_delete(l1);
}

static void shuffle_caches(struct run *run)
{
    struct sim_disk *l1 = rig_l1(run->rig);
    l1->read_error = l1->write_error = 0;
    if (below(run, 2))
        hurt_l1(run);
    if (run->round == 0 || below(run, 4) == 0)
        choose_caches(run);
    run->model.is_l1_hurt = l1->writes_to_lose > 0;
}

/* Rounds */

static void plan_crash(struct run *run, uint64_t within)
{
    run->rig->machine.writes_until_crash = 1 + below(run, within);
}

static void tally(struct run *run)
{
    struct simulation *simulation = run->simulation;
    struct store_status status = rig_status(run->rig);
    simulation->crashes++;
    simulation->repaired_blocks += status.repaired_blocks;
    simulation->small_writes += status.small_writes;
    simulation->rebuilds += status.rebuild.completed;
    simulation->catch_ups += run->rig->store->rebuild.since > 0 ? status.rebuild.completed : 0;
    simulation->restripes += status.restripe.completed;
    simulation->moved_records += status.carried_records;
    simulation->room_losses += run->rig->store->room_losses;
    simulation->checkpoints += status.checkpoints;
    simulation->wraps += status.wraps;
    simulation->cache.l1_hits += status.cache.l1_hits;
    simulation->cache.l2_hits += status.cache.l2_hits;
    simulation->cache.parity_hits += status.cache.parity_hits;
    simulation->cache.destaged_blocks += status.cache.destaged_blocks;
    simulation->cache.replayed_blocks += status.cache.replayed_blocks;
    simulation->cache.l1_damaged_blocks += status.cache.l1_damaged_blocks;
}

/* Returns whether a member may be lost before the next start. */
static bool work_until_crash(struct run *run)
{
    bool was_redundant = may_injure(run), is_injured = false;
    run->has_shrunk_to_one = false;
    plan_crash(run, CRASH_WITHIN_WRITES);
    for (unsigned i = 0; i < OPERATIONS_MAX && is_running(run); i++) {
        unsigned choice = below(run, 100);
        bool is_one_at_a_time = run->simulation->faults == FAULTS_WITHIN_PARITY;
        if (choice < 2 && may_injure(run) && !(is_injured && is_one_at_a_time)) {
            injure(run);
            is_injured = true;
            was_redundant &= !is_one_at_a_time;
        } else if (choice < 6) {
            heal(run);
        } else if (choice == 6 && run->simulation->has_caches) {
            hurt_l1(run);
        } else if (choice > 96 && run->simulation->reshapes) {
            reshape(run, !is_injured && has_redundancy(run));
        } else {
            operate(run);
        }
    }
    return was_redundant && !run->has_shrunk_to_one;
}

static void play_round(struct run *run)
{
    struct rig *rig = run->rig;
    if (run->simulation->has_caches)
        shuffle_caches(run);
    if (below(run, 6) == 0)
        plan_crash(run, 12 * run->members); /* in the middle of recovery, or of creation */
    if (!model_open(&run->model)) {
        complain(run, "start", run->round, rig->error);
        return;
    }
    if (!run->model.allows_loss && rig_status(rig).state == STORE_FAILED)
        complain(run, "start", run->round, "found the array failed");
    bool may_lose_member = false;
    if (is_running(run)) {
        for (unsigned key = 0; key < MODEL_KEYS; key++)
            check(run, key, true);
        run->model.is_watching = true;
        may_lose_member = work_until_crash(run);
    }

    tally(run);
    if (!is_running(run) || below(run, 4)) /* otherwise it crashes while closing, or after that */
        rig->machine.has_crashed = true;
    rig_close(rig);
    machine_reboot(&rig->machine, below(run, 4) ? CRASH_OF_POWER : CRASH_OF_PROCESS);
    shuffle_hardware(run, may_lose_member);
}

bool simulation_run(struct simulation *simulation)
{
    struct run *run = calloc(1, sizeof *run);
    if (!run)
        abort();
    run->simulation = simulation;
    run->random = simulation->seed;
    run->members = 1 + simulation->seed % 5;
    run->rig = rig_new(RIG_STEPPED, run->members, MEMBER_BYTES_MIN, random_next(&run->random));
    run->rig->options.queue_threshold = 1 + (int)below(run, 4);
    run->rig->machine.flushes_lie = simulation->flushes_lie;
    model_init(&run->model, run->rig);
    run->model.may_lose_writes = simulation->faults != FAULTS_NONE;
    run->model.has_l1 = simulation->has_caches;
    run->model.allows_loss = simulation->faults == FAULTS_BEYOND_PARITY;

    simulation->violation[0] = '\0';
    for (; run->round < CRASHES_PER_RUN && !simulation->violation[0]; run->round++)
        play_round(run);
    rig_free(run->rig);
    free(run);
    return !simulation->violation[0];
}
