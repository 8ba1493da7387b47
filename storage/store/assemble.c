/* The second half of opening: give each disk its place, and load the store. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "storage/store/survey.h"

/* What a labelled disk is worth, in rising order. */
enum member_standing {
    STANDING_NONE,
    STANDING_STALE, /* it has missed writes */
    STANDING_PARTLY_REBUILT,
    STANDING_CURRENT,
};

struct assembly {
    struct store *store;
    struct survey survey;
    const struct root *root; /* the latest, or NULL */
    const char *forgets;     /* why the contents can't be trusted, or NULL */
    struct member_record members[STORE_MEMBERS_MAX];
    uint32_t slots, unprotected;
    struct probe *disks[STORE_MEMBERS_MAX];
    enum member_standing standings[STORE_MEMBERS_MAX];
};

/* Placing */

/*
 * Which slots have members is in the root, or else in the state file, or else as it was at first.
 */
static void choose_slots(struct assembly *assembly)
{
    const struct store *store = assembly->store;
    const struct geometry *first = &store->label.geometry;
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++) {
        struct member_record *member = &assembly->members[slot];
        if (assembly->root && assembly->root->members[slot].id)
            *member = assembly->root->members[slot];
        else if (!assembly->root && store->has_state_file)
            member->bytes = store->state_file.member_bytes[slot];
        else if (!assembly->root && slot < first->members)
            member->bytes = first->member_bytes;
        assembly->slots |= (uint32_t)(member->bytes > 0) << slot;
    }
    if (!assembly->slots)
        assembly->members[0].bytes = first->member_bytes;
    assembly->slots |= !assembly->slots;
    assembly->unprotected = assembly->root ? assembly->root->unprotected : 0;
}

static const char *reason_to_forget(const struct assembly *assembly)
{
    const struct store *store = assembly->store;
    const struct survey *survey = &assembly->survey;
    const struct root *root = assembly->root;
    if (!root)
        return "no disk has a readable root";
    if (survey->is_forked)
        return "its disks have been used apart from each other";
    if (store->has_state_file &&
        (store->state_file.lineage != root->lineage || store->state_file.sequence > root->sequence))
        return "its disks are older than the state directory says";
    size_t with_root = 0;
    for (size_t i = 0; i < survey->count; i++)
        with_root += survey->disks[i].root != NULL;
    if (__builtin_popcount(assembly->slots) == 2 && with_root < 2 && !store->has_state_file)
        return "nothing says whether the one half of the mirror that is left is the later one";
    return NULL;
}

static enum member_standing standing_of(const struct assembly *assembly, const struct probe *disk)
{
    const struct root *root = assembly->root;
    unsigned slot = disk->label.slot;
    if (disk->content != DISK_LABELLED || !(assembly->slots >> slot & 1) ||
        disk->member->size < assembly->members[slot].bytes)
        return STANDING_NONE;
    if (assembly->forgets)
        return STANDING_CURRENT; /* of an empty store */
    if (root->members[slot].id != disk->label.member_id)
        return STANDING_STALE;
    if (root->current >> slot & 1)
        return STANDING_CURRENT;
    return root->rebuilding >> slot & 1 ? STANDING_PARTLY_REBUILT : STANDING_STALE;
}

static uint32_t current_slots(const struct assembly *assembly)
{
    uint32_t current = 0;
    EACH_SLOT (slot, assembly->slots)
        current |= (uint32_t)(assembly->standings[slot] == STANDING_CURRENT) << slot;
    return current;
}

static bool suffice(const struct assembly *assembly, uint32_t slots)
{
    return members_suffice(assembly->slots, assembly->forgets ? 0 : assembly->unprotected, slots);
}

/*
 * The root can't know that a member has been swapped for an earlier copy of itself, but that copy
 * lacks a root that all the others have. If the array can't do without it, it stays: the checks on
 * blocks and heads turn whatever it has missed into misses.
 */
static void demote_earlier_copy(struct assembly *assembly)
{
    uint32_t behind = 0;
    EACH_SLOT (slot, assembly->forgets ? 0 : assembly->slots) {
        const struct probe *disk = assembly->disks[slot];
        if (disk && disk->root && disk->root->sequence < assembly->survey.settled_sequence)
            behind |= 1U << slot;
    }
    if (behind && suffice(assembly, current_slots(assembly) & ~behind))
        assembly->standings[__builtin_ctz(behind)] = STANDING_STALE;
}

static void place_labelled_disks(struct assembly *assembly)
{
    assembly->root = assembly->survey.latest ? assembly->survey.latest->root : NULL;
    choose_slots(assembly);
    assembly->forgets = reason_to_forget(assembly);
    for (size_t i = 0; i < assembly->survey.count; i++) {
        struct probe *disk = &assembly->survey.disks[i];
        enum member_standing standing = standing_of(assembly, disk);
        if (standing != STANDING_NONE && standing > assembly->standings[disk->label.slot]) {
            assembly->disks[disk->label.slot] = disk;
            assembly->standings[disk->label.slot] = standing;
        }
    }
    demote_earlier_copy(assembly);
}

static bool is_placed(const struct assembly *assembly, const struct probe *disk)
{
    for (size_t slot = 0; slot < STORE_MEMBERS_MAX; slot++)
        if (assembly->disks[slot] == disk)
            return true;
    return false;
}

/* A lost member is sought at the place that its slot is given, so that must be its own. */
static void place_remembered_disks(struct assembly *assembly)
{
    const struct store *store = assembly->store;
    struct survey *survey = &assembly->survey;
    EACH_SLOT (slot, store->has_state_file ? assembly->slots : 0)
        for (struct probe *disk = survey->disks; disk < survey->disks + survey->count; disk++)
            if (!assembly->disks[slot] && !is_placed(assembly, disk) &&
                paths_are_same(disk->path, store->state_file.paths[slot]))
                assembly->disks[slot] = disk;
}

/* The other configured disks name the empty places. Blank ones fill them only in a new store. */
static void place_other_disks(struct assembly *assembly)
{
    const struct store *store = assembly->store;
    struct survey *survey = &assembly->survey;
    bool is_new = store->has_identity && !assembly->root && !store->has_state_file;
    EACH_SLOT (slot, assembly->slots) {
        for (struct probe *disk = survey->disks; disk < survey->disks + survey->list.count;
             disk++) {
            if (assembly->disks[slot] || is_placed(assembly, disk))
                continue;
            assembly->disks[slot] = disk;
            if (is_new && disk->content == DISK_BLANK &&
                disk->member->size >= assembly->members[slot].bytes)
                assembly->standings[slot] = STANDING_CURRENT;
        }
    }
}

/* Attaching */

void store_attach(struct store *store, unsigned slot, struct member *member,
                  enum store_member_state state)
{
    pthread_mutex_lock(&store->lock);
    struct member *former = store->disks[slot];
    store->disks[slot] = member ? member_hold(member) : NULL;
    pthread_mutex_unlock(&store->lock);
    diskq_attach(store->queue, slot, member, state);
    member_release(former);
}

static void attach_disks(struct assembly *assembly)
{
    struct store *store = assembly->store;
    bool can_rebuild = suffice(assembly, current_slots(assembly));
    raid_set_members(&store->raid, assembly->slots);
    store->raid.unprotected = assembly->forgets ? 0 : assembly->unprotected;
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++) {
        const struct probe *disk = assembly->disks[slot];
        enum member_standing standing = assembly->standings[slot];
        struct member_record *member = &store->members[slot];
        *member = assembly->members[slot];
        if (standing != STANDING_NONE && standing != STANDING_CURRENT)
            member->synced = probe_synced(disk, assembly->root, slot);
        if (assembly->forgets)
            member->synced = 0;
        bool is_another = standing == STANDING_STALE && member->synced == 0;
        if (member->bytes > 0 && (assembly->forgets || is_another))
            member->id =
                assembly->forgets && standing == STANDING_CURRENT && disk->content == DISK_LABELLED
                    ? disk->label.member_id | 1
                    : store_random(store);

        if (disk) {
            pthread_mutex_lock(&store->lock);
            memcpy(store->paths[slot], disk->path, MEMBER_PATH_MAX);
            pthread_mutex_unlock(&store->lock);
        }
        if (disk && standing == STANDING_CURRENT)
            store_attach(store, slot, disk->member, STORE_MEMBER_ONLINE);
        else if (disk && standing != STANDING_NONE)
            store_attach(store, slot, disk->member,
                         can_rebuild ? STORE_MEMBER_REBUILDING : STORE_MEMBER_FAILED);
        else if (raid_members_writable(&store->raid) >> slot & 1)
            store_attach(store, slot, NULL, STORE_MEMBER_FAILED);
    }
}

static void attach_state_file(struct store *store)
{
    struct member **file = &store->state_member;
    char path[PATH_MAX];
    state_file_path(path, store->state_dir);
    int error =
        *file ? 0
              : store->platform->open_member(store->platform->context, path, MEMBER_CREATE, file);
    if (!error && (*file)->size < STATE_FILE_BYTES_MIN)
        error = (*file)->methods->resize ? (*file)->methods->resize(*file, STATE_FILE_BYTES_MIN)
                                         : ENOSPC;
    if (error)
        store_report(store, STORE_WARNING, "can't write %s: %s", path, strerror(error));
    else
        diskq_attach(store->queue, LANE_STATE_FILE, *file, STORE_MEMBER_ONLINE);
}

static void report_missing(const struct store *store, const struct probe *disk)
{
    const char *problem = disk->error                   ? probe_problem(disk)
                          : disk->content == DISK_BLANK ? "it is blank"
                                                        : "it is cut short or is a second copy";
    store_report(store, STORE_ERROR, "disk %s is missing (%s); %s", disk->path, problem,
                 nbd_url_is_meant(disk->path) ? "it is taken in as soon as its server offers it"
                                              : "mount it, or run `wisecache rebuild`");
}

static void report_places(const struct assembly *assembly)
{
    struct store *store = assembly->store;
    const struct listed_disks *list = &assembly->survey.list;
    EACH_SLOT (slot, store->has_identity ? assembly->slots : 0) {
        const struct probe *disk = assembly->disks[slot];
        bool is_spare = paths_are_same(store->paths[slot], list->spare);
        store->spare_was_tried |= is_spare && list->spare[0];
        if (disk && assembly->standings[slot] == STANDING_NONE)
            report_missing(store, disk);
        if (!disk || is_spare || listed_disks_find(list, disk->path) >= 0 ||
            !(store->state_file.unlisted >> slot & 1))
            continue;
        store->unlisted |= 1U << slot;
        store_report(
            store, STORE_WARNING,
            "disk %s has replaced a member; put it in that member's place in the configuration",
            disk->path);
    }
}

/* Starting */

static void start_rebuild(struct assembly *assembly)
{
    struct store *store = assembly->store;
    EACH_SLOT (slot, raid_members_in(&store->raid, STORE_MEMBER_REBUILDING)) {
        bool resumes = assembly->root && assembly->standings[slot] == STANDING_PARTLY_REBUILT;
        pthread_mutex_lock(&store->lock);
        rebuild_begin(store, slot, store->members[slot].synced,
                      resumes ? assembly->root->rebuilt : 0);
        pthread_mutex_unlock(&store->lock);
        store_report(store, STORE_WARNING,
                     resumes ? "resuming the rebuild of %s" : "disk %s is stale; rebuilding it",
                     store->paths[slot]);
    }
}

/*
 * The labels come first: from then on, a release that knows only format 1 leaves the store alone.
 */
static bool load(struct assembly *assembly)
{
    struct store *store = assembly->store;
    uint64_t sequence = u64_max(assembly->root ? assembly->root->sequence : 0,
                                store->has_state_file ? store->state_file.sequence : 0);
    if (assembly->forgets && (assembly->root || store->has_state_file))
        store_report(store, STORE_WARNING, "the store starts empty, as %s", assembly->forgets);
    if (!store_write_labels(store) ||
        !(assembly->forgets ? recover_empty(store, sequence + 1)
                            : recover_from(store, assembly->survey.latest)))
        return false;
    start_rebuild(assembly);
    return store_open_caches(store, assembly->forgets ? NULL : assembly->root);
}

/* Until the first commit is durable, what callers change only adds to the doubts. */
static void enter_service(struct store *store)
{
    if (!commit_run(store, COMMIT_LOADING))
        return;
    pthread_mutex_lock(&store->lock);
    store->is_failed = false;
    bool had_doubts = salvage_apply(store);
    store->index_loads++;
    store->has_index = true; /* only now, as lookups don't take the lock */
    store->reshape.is_due = true;
    pthread_mutex_unlock(&store->lock);
    if (had_doubts && !commit_run(store, COMMIT_OPENING))
        return;
    salvage_clear(store);
    store_replay_l1(store);
    background_thread_schedule(&store->reclaim_thread, 0);
    background_thread_schedule(&store->repair_thread, 0);
}

static void merge_doubts(struct assembly *assembly)
{
    for (size_t i = 0; i < assembly->survey.count; i++)
        salvage_merge(assembly->store, &assembly->survey.disks[i].doubt_note);
}

static bool assemble(struct assembly *assembly, char error[STORE_ERROR_MAX])
{
    struct store *store = assembly->store;
    struct survey *survey = &assembly->survey;
    if (!survey_take(store, survey, error) ||
        (!survey->label && !store_create(store, survey, error)))
        return false;
    if (survey->label) {
        store->label = *survey->label;
        store->has_identity = true;
    }
    if (store->has_state_file)
        memcpy(store->paths, store->state_file.paths, sizeof store->paths);
    else
        store->state_file = (struct state_file){0};
    store->raid.geometry = store->label.geometry;
    store->raid.salt = (uint32_t)store->label.store_id;

    place_labelled_disks(assembly);
    place_remembered_disks(assembly);
    place_other_disks(assembly);
    attach_disks(assembly);
    report_places(assembly);
    pressure_init(store);
    store_reset_space(store);
    if (store->has_identity)
        attach_state_file(store);
    if (survey->label == &store->state_file.label)
        store_report(
            store, STORE_ERROR,
            "none of the store's disks was found; if they are gone for good, delete %s/store.state",
            store->state_dir);
    if (!salvage_load(store))
        return false;
    merge_doubts(assembly);
    if (raid_is_failed(&store->raid) ? !store_fit_space(store) : !load(assembly))
        return false;
    enter_service(store);
    return true;
}

bool store_assemble(struct store *store, char error[STORE_ERROR_MAX])
{
    struct assembly *assembly = calloc(1, sizeof *assembly);
    if (!assembly)
        return false;
    assembly->store = store;
    assembly->survey.list = store->reshape.disks;
    bool is_assembled = assemble(assembly, error);
    survey_release(&assembly->survey);
    free(assembly);
    return is_assembled;
}

static void reload(struct assembly *assembly)
{
    struct store *store = assembly->store;
    pthread_mutex_lock(&store->lock);
    if (store->has_index)
        salvage_list_segments(store, assembly->root);
    store->has_index = false;
    while (store->pending_reads > 0)
        store_await_io(store);
    pthread_mutex_unlock(&store->lock);

    pthread_rwlock_wrlock(&store->service);
    recover_unload(store);
    attach_disks(assembly);
    merge_doubts(assembly);
    bool is_loaded = load(assembly);
    pthread_rwlock_unlock(&store->service);
    if (is_loaded)
        enter_service(store);
    if (!store->is_failed)
        store_report(store, STORE_NOTICE,
                     "enough disks are back, and the store is in service again");
}

/* Leaves out a member that has come back as an earlier copy of itself. */
static uint32_t slots_with_last_commit(const struct assembly *assembly)
{
    uint32_t slots = 0;
    EACH_SLOT (slot, current_slots(assembly)) {
        const struct root *own = assembly->disks[slot]->root;
        slots |= (uint32_t)(own && own->sequence >= assembly->store->state_file.sequence) << slot;
    }
    return slots;
}

bool store_reassemble(struct store *store, struct member *const disks[STORE_MEMBERS_MAX])
{
    struct assembly *assembly = calloc(1, sizeof *assembly);
    if (!assembly)
        return false;
    assembly->store = store;
    bool has_enough = survey_retake(store, &assembly->survey, disks);
    if (has_enough) {
        place_labelled_disks(assembly);
        has_enough = !assembly->forgets && suffice(assembly, slots_with_last_commit(assembly));
    }
    if (has_enough)
        reload(assembly);
    survey_release(&assembly->survey);
    free(assembly);
    return has_enough;
}
