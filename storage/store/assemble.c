/* The second half of opening: give each disk its place, and create or load the store. */
#include <errno.h>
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
    const char *forgets; /* why the contents can't be trusted, or NULL */
    struct probe *disks[STORE_MEMBERS_MAX];
    enum member_standing standings[STORE_MEMBERS_MAX];
};

/* Creating */

static bool is_file_system_trouble(int error)
{
    return error == ENOSPC || error == EDQUOT || error == EROFS || error == EFBIG || error == EIO;
}

static bool choose_size(const struct survey *survey, uint64_t *size, char error[STORE_ERROR_MAX])
{
    *size = UINT64_MAX;
    for (size_t i = 0; i < survey->options->disk_count; i++) {
        const struct probe *disk = &survey->disks[i];
        uint64_t own = survey->options->disks[i].size;
        bool is_device = disk->member && !disk->member->methods->resize;
        if (disk->content == DISK_UNUSABLE && nbd_url_is_meant(disk->path))
            return store_refuse(
                error,
                "%s can't be used: %s. A new store needs every disk, and nothing has been written: "
                "start or put right that server, or correct the disk line",
                disk->path, probe_problem(disk));
        if (disk->content == DISK_UNUSABLE && !is_file_system_trouble(disk->error))
            return store_refuse(error, "%s can't be used: %s", disk->path, strerror(disk->error));
        if (is_device && own > disk->member->size)
            return store_refuse(error, "%s has only %llu bytes: give it a smaller size", disk->path,
                                (unsigned long long)disk->member->size);
        if (is_device && own == 0)
            own = disk->member->size;
        if (own < MEMBER_BYTES_MIN || own > MEMBER_BYTES_MAX)
            return store_refuse(error, "%s needs a size between 512K and 64T", disk->path);
        *size = u64_min(*size, own);
    }
    return true;
}

static void give_back_room(struct survey *survey)
{
    for (size_t i = 0; i < survey->options->disk_count; i++) {
        struct member *member = survey->disks[i].member;
        if (survey->disks[i].content == DISK_ABSENT && member && member->methods->resize)
            member->methods->resize(member, 0);
    }
}

/* A full or read-only file system gives a failed store, so that clients are still served. */
static bool create_disks(struct assembly *assembly, char error[STORE_ERROR_MAX])
{
    struct store *store = assembly->store;
    struct survey *survey = &assembly->survey;
    uint64_t size;
    if (!choose_size(survey, &size, error))
        return false;
    store->label.store_id = store_random(store);
    store->label.geometry = geometry_choose(survey->options->disk_count, size);
    memcpy(store->label.hash_key, (uint64_t[]){store_random(store), store_random(store)},
           HASH_KEY_BYTES);

    for (size_t i = 0; i < survey->options->disk_count; i++) {
        struct probe *disk = &survey->disks[i];
        int failure = disk->content == DISK_UNUSABLE
                          ? disk->error
                          : probe_make_room(store, disk, size, MEMBER_CREATE_WITH_FOLDERS);
        if (!failure)
            continue;
        if (failure != EEXIST)
            give_back_room(survey);
        if (!is_file_system_trouble(failure))
            return store_refuse(error, "%s can't be created: %s", disk->path, strerror(failure));
        store_report(store, STORE_ERROR, "disk %s can't be given %llu bytes: %s", disk->path,
                     (unsigned long long)size, strerror(failure));
        return true;
    }
    for (size_t i = 0; i < survey->options->disk_count; i++)
        survey->disks[i].content = DISK_BLANK;
    store->has_identity = true;
    return true;
}

/* Placing */

static const char *reason_to_forget(const struct survey *survey)
{
    const struct root *root = survey->root;
    if (!survey->label || !root)
        return "no disk has a readable root";
    if (survey->is_forked)
        return "its disks have been used apart from each other";
    if (survey->has_state_file && (survey->state_file.lineage != root->lineage ||
                                   survey->state_file.sequence > root->sequence))
        return "its disks are older than the state directory says";

    size_t with_root = 0;
    for (size_t i = 0; i < survey->count; i++)
        with_root += survey->disks[i].root != NULL;
    if (survey->label->geometry.members == 2 && with_root < 2 && !survey->has_state_file)
        return "nothing says whether the one half of the mirror that is left is the later one";
    return NULL;
}

static enum member_standing standing_of(const struct assembly *assembly, const struct probe *disk)
{
    const struct root *root = assembly->survey.root;
    const struct label *label = &disk->label;
    if (disk->content != DISK_LABELLED || disk->member->size < label->geometry.member_bytes)
        return STANDING_NONE;
    if (assembly->forgets)
        return STANDING_CURRENT; /* of an empty store */
    if (root->member_ids[label->slot] != label->member_id)
        return STANDING_STALE;
    if (root->current >> label->slot & 1)
        return STANDING_CURRENT;
    return root->rebuilding >> label->slot & 1 ? STANDING_PARTLY_REBUILT : STANDING_STALE;
}

static void place_labelled_disks(struct assembly *assembly)
{
    for (size_t i = 0; i < assembly->survey.count; i++) {
        struct probe *disk = &assembly->survey.disks[i];
        enum member_standing standing = standing_of(assembly, disk);
        if (standing != STANDING_NONE && standing > assembly->standings[disk->label.slot]) {
            assembly->disks[disk->label.slot] = disk;
            assembly->standings[disk->label.slot] = standing;
        }
    }
}

/*
 * The root can't know that a member has been swapped for an earlier copy of itself, but that copy
 * lacks a root that all the others have. If the array can't do without it, it stays: the checks on
 * blocks and heads turn whatever it has missed into misses.
 */
static void demote_earlier_copy(struct assembly *assembly)
{
    const struct raid *raid = &assembly->store->raid;
    uint32_t current = 0, behind = 0;
    for (unsigned slot = 0; !assembly->forgets && slot < raid->geometry.members; slot++) {
        const struct probe *disk = assembly->disks[slot];
        current |= (assembly->standings[slot] == STANDING_CURRENT) << slot;
        if (disk && disk->root && disk->root->sequence < assembly->survey.settled_sequence)
            behind |= 1U << slot;
    }
    if (behind && raid_members_suffice(raid, current & ~behind))
        assembly->standings[__builtin_ctz(behind)] = STANDING_STALE;
}

static bool is_placed(const struct assembly *assembly, const struct probe *disk)
{
    for (size_t slot = 0; slot < STORE_MEMBERS_MAX; slot++)
        if (assembly->disks[slot] == disk)
            return true;
    return false;
}

/* A remote member is sought at the place that its slot is given, so that must be its own. */
static void place_remembered_disks(struct assembly *assembly)
{
    struct survey *survey = &assembly->survey;
    for (size_t slot = 0; survey->has_state_file && slot < survey->options->disk_count; slot++) {
        for (struct probe *disk = survey->disks; disk < survey->disks + survey->count; disk++)
            if (!assembly->disks[slot] && !is_placed(assembly, disk) &&
                nbd_url_same(disk->path, survey->state_file.paths[slot]))
                assembly->disks[slot] = disk;
    }
}

/* The other configured disks name the empty places. Blank ones fill them only in a new store. */
static void place_other_disks(struct assembly *assembly)
{
    const struct store *store = assembly->store;
    struct survey *survey = &assembly->survey;
    bool is_new = store->has_identity && !survey->root && !survey->has_state_file;
    size_t slot = 0;
    for (size_t i = 0; i < survey->options->disk_count; i++) {
        struct probe *disk = &survey->disks[i];
        while (slot < survey->options->disk_count && assembly->disks[slot])
            slot++;
        if (slot == survey->options->disk_count || is_placed(assembly, disk))
            continue;
        assembly->disks[slot] = disk;
        if (is_new && disk->content == DISK_BLANK &&
            disk->member->size >= store->label.geometry.member_bytes)
            assembly->standings[slot] = STANDING_CURRENT;
    }
}

static void report_missing(const struct store *store, const struct probe *disk, bool can_rebuild)
{
    const char *problem = disk->error                   ? probe_problem(disk)
                          : disk->content == DISK_BLANK ? "it is blank"
                                                        : "it is cut short or is a second copy";
    const char *advice = !nbd_url_is_meant(disk->path)
                             ? "mount it and restart, or run `wisecache rebuild`"
                         : can_rebuild ? "it is rebuilt as soon as its server offers it"
                                       : "start its server, and then restart wisecache";
    store_report(store, STORE_ERROR, "disk %s is missing (%s); %s", disk->path, problem, advice);
}

static void note_if_unlisted(struct assembly *assembly, unsigned slot)
{
    const struct store_options *options = assembly->survey.options;
    const struct probe *disk = assembly->disks[slot];
    if (disk < assembly->survey.disks + options->disk_count + (options->spare.path != NULL))
        return;
    assembly->store->unlisted |= 1U << slot;
    store_report(
        assembly->store, STORE_WARNING,
        "disk %s has replaced a member; put it in that member's place in the configuration",
        disk->path);
}

static void attach_disks(struct assembly *assembly)
{
    struct store *store = assembly->store;
    uint32_t current = 0;
    for (unsigned slot = 0; slot < store->label.geometry.members; slot++)
        current |= (assembly->standings[slot] == STANDING_CURRENT) << slot;
    bool can_rebuild = raid_members_suffice(&store->raid, current);

    for (unsigned slot = 0; slot < store->label.geometry.members; slot++) {
        const struct probe *disk = assembly->disks[slot];
        enum member_standing standing = assembly->standings[slot];
        bool keeps_id = standing > STANDING_STALE && disk->content == DISK_LABELLED;
        store->member_ids[slot] = keeps_id ? disk->label.member_id : store_random(store);
        memcpy(store->paths[slot], disk->path, MEMBER_PATH_MAX);
        store->spare_was_tried |= strcmp(disk->path, store->spare_path) == 0;
        note_if_unlisted(assembly, slot);

        if (standing == STANDING_CURRENT)
            diskq_attach(store->queue, slot, disk->member, STORE_MEMBER_ONLINE);
        else if (standing != STANDING_NONE)
            diskq_attach(store->queue, slot, disk->member,
                         can_rebuild ? STORE_MEMBER_REBUILDING : STORE_MEMBER_FAILED);
        else if (store->has_identity)
            report_missing(store, disk, can_rebuild);
    }
}

static void attach_state_file(struct assembly *assembly)
{
    struct store *store = assembly->store;
    struct survey *survey = &assembly->survey;
    struct member **file = &survey->state_member;
    if (survey->has_state_file)
        store->lost_blocks = state_file_lost_blocks(&survey->state_file);
    int error = *file ? 0
                      : store->platform->open_member(store->platform->context,
                                                     survey->state_file_path, MEMBER_CREATE, file);
    if (!error && (*file)->size < STATE_FILE_BYTES)
        error =
            (*file)->methods->resize ? (*file)->methods->resize(*file, STATE_FILE_BYTES) : ENOSPC;
    if (error)
        store_report(store, STORE_WARNING, "can't write %s: %s", survey->state_file_path,
                     strerror(error));
    else
        diskq_attach(store->queue, LANE_STATE_FILE, *file, STORE_MEMBER_ONLINE);
}

/* Starting */

static void start_rebuild(struct assembly *assembly)
{
    struct store *store = assembly->store;
    uint32_t rebuilding = raid_members_in(&store->raid, STORE_MEMBER_REBUILDING);
    if (!rebuilding)
        return;
    unsigned slot = __builtin_ctz(rebuilding);
    bool resumes = assembly->standings[slot] == STANDING_PARTLY_REBUILT;
    pthread_mutex_lock(&store->lock);
    row_pass_begin(store, &store->rebuild, resumes ? store->root.rebuilt : NULL);
    pthread_mutex_unlock(&store->lock);
    store_report(store, STORE_WARNING,
                 resumes ? "resuming the rebuild of %s" : "disk %s is stale; rebuilding it",
                 store->paths[slot]);
}

static bool start(struct assembly *assembly)
{
    struct store *store = assembly->store;
    const struct survey *survey = &assembly->survey;
    if (assembly->forgets) {
        uint64_t sequence = survey->root ? survey->root->sequence : 0;
        if (survey->root || survey->has_state_file)
            store_report(store, STORE_WARNING, "the store starts empty, as %s", assembly->forgets);
        recover_empty(store,
                      u64_max(sequence, survey->has_state_file ? survey->state_file.sequence : 0));
    } else if (!recover_from(store, survey->root,
                             survey->has_doubts ? &survey->doubt_note : NULL)) {
        return false;
    }
    start_rebuild(assembly);
    return store_open_caches(store, survey->options, assembly->forgets ? NULL : survey->root) &&
           store_write_labels(store);
}

static bool assemble(struct assembly *assembly, char error[STORE_ERROR_MAX])
{
    struct store *store = assembly->store;
    struct survey *survey = &assembly->survey;
    if (!survey_take(store, survey, error))
        return false;
    if (survey->label) {
        store->label = *survey->label;
        store->has_identity = true;
    } else if (!create_disks(assembly, error)) {
        return false;
    }
    if (!raid_init(&store->raid, store->queue, &store->label.geometry,
                   (uint32_t)store->label.store_id))
        return false;
    pressure_init(store);
    reclaim_init(store);

    assembly->forgets = reason_to_forget(survey);
    place_labelled_disks(assembly);
    demote_earlier_copy(assembly);
    place_remembered_disks(assembly);
    place_other_disks(assembly);
    attach_disks(assembly);
    if (store->has_identity)
        attach_state_file(assembly);
    if (survey->label == &survey->state_file.label)
        store_report(store, STORE_ERROR,
                     "none of the store's disks was found; if they are gone for good, delete %s",
                     survey->state_file_path);

    if (!raid_is_failed(&store->raid) && !start(assembly))
        return false;
    store->doubt_note = survey->doubt_note; /* they stand until a root has taken them over */
    commit_run(store, COMMIT_OPENING);
    store->has_index = !store->is_failed;
    if (!store->is_failed && survey->has_doubts) {
        store->doubt_note = (struct doubt_note){0};
        store_write_doubts(store, NULL);
    }
    store_replay_l1(store);
    return true;
}

bool store_assemble(struct store *store, const struct store_options *options,
                    char error[STORE_ERROR_MAX])
{
    struct assembly *assembly = calloc(1, sizeof *assembly);
    if (!assembly)
        return false;
    assembly->store = store;
    assembly->survey.options = options;
    bool assembled = assemble(assembly, error);
    survey_release(&assembly->survey);
    free(assembly);
    return assembled;
}
