#include "storage/store/survey.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

void state_file_path(char path[PATH_MAX], const char *state_dir)
{
    snprintf(path, PATH_MAX, "%s/store.state", state_dir);
}

/* The store works without a state file, so only a second instance is a reason to refuse. */
static bool read_state_file(struct store *store, char error[STORE_ERROR_MAX])
{
    const struct platform *platform = store->platform;
    char path[PATH_MAX];
    state_file_path(path, store->state_dir);
    if (platform->open_member(platform->context, path, MEMBER_EXISTING, &store->state_member) ==
        EBUSY)
        return store_refuse(error,
                            "the state directory %s is in use: stop the other wisecache, or give "
                            "each its own disks and state_dir",
                            store->state_dir);
    if (!store->state_member || store->state_member->size < STATE_FILE_BYTES_MIN)
        return true;

    struct disk_job *job = disk_job_new(1, sizeof store->state_file);
    if (!job)
        return false;
    diskq_attach(store->queue, LANE_STATE_FILE, store->state_member, STORE_MEMBER_ONLINE);
    disk_job_add(job, DISK_READ_BACKGROUND, LANE_STATE_FILE, 0, job->buffer,
                 sizeof store->state_file);
    if (diskq_run(store->queue, job)) {
        memcpy(&store->state_file, job->buffer, sizeof store->state_file);
        store->has_state_file = state_file_parse(&store->state_file);
    }
    diskq_attach(store->queue, LANE_STATE_FILE, NULL, STORE_MEMBER_MISSING);
    disk_job_free(job);
    return true;
}

static bool probe_configured(struct store *store, struct survey *survey,
                             char error[STORE_ERROR_MAX])
{
    const struct listed_disks *list = &survey->list;
    while (survey->count < list->count + (list->spare[0] != '\0')) {
        size_t i = survey->count++;
        const char *path = i < list->count ? list->paths[i] : list->spare;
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
static const struct label *commonest_label(const struct store *store, const struct survey *survey)
{
    const struct label *commonest = NULL;
    size_t most = 0;
    for (const struct probe *disk = survey->disks; disk < survey->disks + survey->count; disk++) {
        if (disk->content != DISK_LABELLED)
            continue;
        size_t votes =
            store->has_state_file && is_same_store(&disk->label, &store->state_file.label);
        for (size_t i = 0; i < survey->count; i++)
            votes += 2 * belongs_to(&survey->disks[i], &disk->label);
        if (votes > most) {
            most = votes;
            commonest = &disk->label;
        }
    }
    return commonest;
}

/* Whether a disk that the state file knows is out of reach, rather than blank or not configured. */
static bool misses_known_disk(const struct store *store, const struct survey *survey)
{
    for (size_t slot = 0; store->has_state_file && slot < STORE_MEMBERS_MAX; slot++) {
        int disk = listed_disks_find(&survey->list, store->state_file.paths[slot]);
        if (disk >= 0 && survey->disks[disk].content != DISK_BLANK)
            return true;
    }
    return false;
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

/* A member may be retiring, or `wisecache rebuild` may have taken in one that is not named yet. */
static bool probe_recalled(struct store *store, struct survey *survey)
{
    for (size_t slot = 0; store->has_state_file && slot < STORE_MEMBERS_MAX; slot++) {
        const char *path = store->state_file.paths[slot];
        bool is_new = *path != '\0';
        for (size_t i = 0; i < survey->count; i++)
            is_new &= !paths_are_same(survey->disks[i].path, path) &&
                      !(survey->disks[i].root && survey->disks[i].label.slot == slot &&
                        nbd_url_is_meant(path) && !(store->state_file.unlisted >> slot & 1));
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
        if (!disk->root)
            continue;
        const struct root *latest = survey->latest ? survey->latest->root : NULL;
        survey->settled_sequence = u64_max(survey->settled_sequence, disk->settled_sequence);
        survey->is_forked |= latest && latest->lineage != disk->root->lineage;
        if (!latest || disk->root->sequence > latest->sequence)
            survey->latest = disk;
    }
}

bool survey_take(struct store *store, struct survey *survey, char error[STORE_ERROR_MAX])
{
    if (!probe_configured(store, survey, error) || !read_state_file(store, error))
        return false;
    survey->label = commonest_label(store, survey);
    if (!survey->label && misses_known_disk(store, survey))
        survey->label = &store->state_file.label;
    store->has_state_file &=
        survey->label && is_same_store(survey->label, &store->state_file.label);
    if (!survey->label)
        return true;
    if (!check_labels(survey, error) || !probe_recalled(store, survey))
        return false;
    compare_roots(survey);
    return true;
}

bool survey_retake(struct store *store, struct survey *survey,
                   struct member *const disks[STORE_MEMBERS_MAX])
{
    survey->label = &store->label;
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++) {
        if (!disks[slot])
            continue;
        struct probe *disk = &survey->disks[survey->count++];
        if (!probe_member(store, store->paths[slot], disks[slot], disk))
            return false;
        if (!belongs_to(disk, survey->label))
            probe_release(&survey->disks[--survey->count]);
    }
    compare_roots(survey);
    return true;
}

void survey_release(struct survey *survey)
{
    for (size_t i = 0; i < survey->count; i++)
        probe_release(&survey->disks[i]);
}
