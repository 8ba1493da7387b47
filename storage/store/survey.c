#include "storage/store/survey.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

static void merge_doubts(struct survey *survey, const struct doubt_note *note)
{
    if (!doubt_note_is_valid(note, survey->label->store_id))
        return;
    survey->has_doubts = true;
    survey->doubt_note.log_tail = u64_max(survey->doubt_note.log_tail, note->log_tail);
    doubts_merge(&survey->doubt_note.doubts, &note->doubts);
}

/* The store works without a state file, so only a second instance is a reason to refuse. */
static bool read_state_file(struct store *store, struct survey *survey, struct doubt_note *note,
                            char error[STORE_ERROR_MAX])
{
    const struct platform *platform = store->platform;
    const char *folder = survey->options->state_dir;
    snprintf(survey->state_file_path, sizeof survey->state_file_path, "%s/store.state", folder);
    if (platform->open_member(platform->context, survey->state_file_path, MEMBER_EXISTING,
                              &survey->state_member) == EBUSY)
        return store_refuse(error,
                            "the state directory %s is in use: stop the other wisecache, or give "
                            "each its own disks and state_dir",
                            folder);
    if (!survey->state_member || survey->state_member->size < STATE_FILE_BYTES)
        return true;

    struct disk_job *job = disk_job_new(1, STATE_FILE_BYTES);
    if (!job)
        return false;
    diskq_attach(store->queue, LANE_STATE_FILE, survey->state_member, STORE_MEMBER_ONLINE);
    disk_job_add(job, DISK_READ_BACKGROUND, LANE_STATE_FILE, 0, job->buffer, STATE_FILE_BYTES);
    if (diskq_run(store->queue, job)) {
        memcpy(&survey->state_file, job->buffer, sizeof survey->state_file);
        memcpy(note, job->buffer + STATE_FILE_DOUBT_BLOCK * BLOCK_BYTES, sizeof *note);
        survey->has_state_file = state_file_is_valid(&survey->state_file);
        for (size_t slot = 0; slot < STORE_MEMBERS_MAX; slot++)
            survey->state_file.paths[slot][MEMBER_PATH_MAX - 1] = '\0';
    }
    disk_job_free(job);
    return true;
}

static bool probe_configured(struct store *store, struct survey *survey,
                             char error[STORE_ERROR_MAX])
{
    const struct store_options *options = survey->options;
    while (survey->count < options->disk_count + (options->spare.path != NULL)) {
        size_t i = survey->count++;
        const char *path = i < options->disk_count ? options->disks[i].path : options->spare.path;
        if (!probe_disk(store, path, &survey->disks[i]) ||
            probe_is_forbidden(&survey->disks[i], error))
            return false;
        for (size_t earlier = 0; earlier < i; earlier++)
            if (strcmp(survey->disks[earlier].path, path) == 0)
                return store_refuse(error, "%s is named twice: give each disk its own place", path);
    }
    return true;
}

static bool is_same_store(const struct label *a, const struct label *b)
{
    return a->store_id == b->store_id &&
           memcmp(&a->geometry, &b->geometry, sizeof a->geometry) == 0;
}

static bool belongs_to(const struct probe *disk, const struct label *label)
{
    return disk->content == DISK_LABELLED && is_same_store(&disk->label, label);
}

/* The store that most disks belong to, so that a refusal names the odd one out. */
static const struct label *commonest_label(const struct survey *survey)
{
    const struct label *commonest = NULL;
    size_t most = 0;
    for (const struct probe *disk = survey->disks; disk < survey->disks + survey->count; disk++) {
        if (disk->content != DISK_LABELLED)
            continue;
        size_t votes =
            survey->has_state_file && is_same_store(&disk->label, &survey->state_file.label);
        for (size_t i = 0; i < survey->count; i++)
            votes += 2 * belongs_to(&survey->disks[i], &disk->label);
        if (votes > most) {
            most = votes;
            commonest = &disk->label;
        }
    }
    return commonest;
}

/* Whether a disk that the state file knows is out of reach, rather than blank or no longer
 * configured. */
static bool misses_known_disk(const struct survey *survey)
{
    for (size_t i = 0; survey->has_state_file && i < survey->options->disk_count; i++)
        for (size_t slot = 0; slot < STORE_MEMBERS_MAX; slot++)
            if (survey->disks[i].content != DISK_BLANK &&
                strcmp(survey->disks[i].path, survey->state_file.paths[slot]) == 0)
                return true;
    return false;
}

uint64_t survey_configured_size(const struct survey *survey)
{
    uint64_t size = 0;
    for (size_t i = 0; i < survey->options->disk_count; i++) {
        uint64_t own = survey->options->disks[i].size;
        if (own > 0 && (size == 0 || own < size))
            size = own;
    }
    return size;
}

static bool check_geometry(const struct survey *survey, char error[STORE_ERROR_MAX])
{
    const struct store_options *options = survey->options;
    const struct geometry *geometry = &survey->label->geometry;
    bool takes_whole_device = false;
    for (size_t i = 0; i < options->disk_count; i++)
        takes_whole_device |= options->disks[i].size == 0;
    uint64_t size = survey_configured_size(survey);
    bool size_agrees = size == geometry->member_bytes ||
                       (takes_whole_device && (size == 0 || size > geometry->member_bytes));
    if (options->disk_count == geometry->members && size_agrees)
        return true;
    return store_refuse(error,
                        "the store was made with %u disks of %llu bytes, but the configuration has "
                        "%zu of %llu: change it back, or delete the disks and %s to start empty",
                        geometry->members, (unsigned long long)geometry->member_bytes,
                        options->disk_count, (unsigned long long)size, survey->state_file_path);
}

static bool check_labels(const struct survey *survey, char error[STORE_ERROR_MAX])
{
    for (const struct probe *disk = survey->disks; disk < survey->disks + survey->count; disk++)
        if (disk->content == DISK_LABELLED && !belongs_to(disk, survey->label))
            return store_refuse(error,
                                "%s belongs to another wisecache store, and was left alone: name "
                                "the right disk, or delete or zero this one",
                                disk->path);
    return true;
}

/* `wisecache rebuild` may have taken in a disk that the configuration does not name yet. */
static bool probe_recalled(struct store *store, struct survey *survey)
{
    for (size_t slot = 0; survey->has_state_file && slot < survey->label->geometry.members;
         slot++) {
        const char *path = survey->state_file.paths[slot];
        bool is_new = survey->state_file.unlisted >> slot & 1;
        for (size_t i = 0; i < survey->count; i++)
            is_new &= strcmp(survey->disks[i].path, path) != 0;
        if (!is_new)
            continue;
        struct probe *disk = &survey->disks[survey->count];
        bool has_memory = probe_disk(store, path, disk);
        if (has_memory && belongs_to(disk, survey->label))
            survey->count++;
        else
            probe_release(disk);
        if (!has_memory)
            return false;
    }
    return true;
}

static void compare_roots(struct survey *survey)
{
    for (const struct probe *disk = survey->disks; disk < survey->disks + survey->count; disk++) {
        merge_doubts(survey, &disk->doubt_note);
        if (!disk->root)
            continue;
        survey->settled_sequence = u64_max(survey->settled_sequence, disk->settled_sequence);
        survey->is_forked |= survey->root && survey->root->lineage != disk->root->lineage;
        if (!survey->root || disk->root->sequence > survey->root->sequence)
            survey->root = disk->root;
    }
}

bool survey_take(struct store *store, struct survey *survey, char error[STORE_ERROR_MAX])
{
    struct doubt_note state_file_note = {0};
    if (!probe_configured(store, survey, error) ||
        !read_state_file(store, survey, &state_file_note, error))
        return false;
    survey->label = commonest_label(survey);
    if (!survey->label && misses_known_disk(survey))
        survey->label = &survey->state_file.label;
    survey->has_state_file &=
        survey->label && is_same_store(survey->label, &survey->state_file.label);
    if (!survey->label)
        return true;
    if (!check_labels(survey, error) || !check_geometry(survey, error) ||
        !probe_recalled(store, survey))
        return false;
    merge_doubts(survey, &state_file_note);
    compare_roots(survey);
    return true;
}

void survey_release(struct survey *survey)
{
    for (size_t i = 0; i < survey->count; i++)
        probe_release(&survey->disks[i]);
    member_release(survey->state_member);
}
