#include "storage/store/probe.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "storage/store/format_1.h"

enum {
    SLOT_BYTES = ROOT_SLOT_BLOCKS * BLOCK_BYTES,
    FRONT_BYTES = JOURNAL_BLOCK * BLOCK_BYTES,
};

bool store_refuse(char error[STORE_ERROR_MAX], const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error, STORE_ERROR_MAX, format, arguments);
    va_end(arguments);
    return false;
}

static void add_read(struct disk_job *job, unsigned lane, uint64_t offset, size_t in_buffer,
                     size_t size)
{
    disk_job_add(job, DISK_READ_BACKGROUND, lane, offset, job->buffer + in_buffer, size);
}

static bool take_root(struct probe *probe, const struct disk_request *slot)
{
    const struct root *stored = (const struct root *)(slot->data + SECTOR_BYTES);
    if (slot->error)
        return true;
    struct root *root = calloc(1, sizeof *root);
    void *copy = malloc(SLOT_BYTES);
    bool has_memory = root && copy, is_current = root_has_right_check(stored);
    size_t size = is_current ? root_size(stored) : 0;
    if (has_memory && is_current)
        memcpy(root, stored, size);
    else if (has_memory)
        size = format_1_read_root(stored, &probe->label, root);

    if (has_memory && size > 0 && root_is_sound(root, &probe->label) &&
        (!probe->root || probe->root->sequence < root->sequence)) {
        free(probe->root);
        free(probe->stored_root);
        probe->root = root;
        probe->stored_root = memcpy(copy, stored, size);
        probe->stored_root_size = size;
        probe->has_format_1_root = !is_current;
        return true;
    }
    free(root);
    free(copy);
    return has_memory;
}

/* Only the first slot's copy stands in for the label: whatever takes a disk over destroys both. */
static void take_label(struct probe *probe, const struct disk_request copies[2])
{
    for (size_t i = 0; i < 2 && probe->content == DISK_FOREIGN; i++) {
        if (copies[i].error)
            continue;
        memcpy(&probe->label, copies[i].data, sizeof probe->label);
        enum label_verdict verdict = label_judge(&probe->label);
        if (verdict != LABEL_NONE)
            probe->content = verdict == LABEL_VALID ? DISK_LABELLED : DISK_NEWER;
    }
}

/* In separate requests, so that a bad sector costs only one of them. */
static bool read_front(struct store *store, struct probe *probe, unsigned lane)
{
    static const unsigned starts[] = {LABEL_BLOCK, ROOT_BLOCK, ROOT_BLOCK + ROOT_SLOT_BLOCKS,
                                      DOUBT_BLOCK, JOURNAL_BLOCK};
    struct disk_job *job = disk_job_new(4, FRONT_BYTES);
    if (!job)
        return false;
    for (size_t i = 0; i < 4; i++)
        add_read(job, lane, starts[i] * BLOCK_BYTES, starts[i] * BLOCK_BYTES,
                 (starts[i + 1] - starts[i]) * BLOCK_BYTES);
    if (probe->member->size < FRONT_BYTES)
        job->count = probe->member->size >= BLOCK_BYTES;
    for (size_t i = job->count; i < 4; i++)
        job->requests[i].error = ENXIO;
    diskq_run(store->queue, job);

    bool has_memory = true;
    const struct disk_request *parts = job->requests;
    take_label(probe, parts);
    if (probe->content == DISK_LABELLED) {
        has_memory = take_root(probe, &parts[2]);
        probe->settled_sequence = probe->root ? probe->root->sequence : 0;
        has_memory &= take_root(probe, &parts[1]);
        if (!parts[3].error)
            memcpy(&probe->doubt_note, parts[3].data, sizeof probe->doubt_note);
    }
    disk_job_free(job);
    return has_memory;
}

static bool is_zero(const uint8_t *bytes, size_t size)
{
    return size == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0);
}

static bool check_blank(struct store *store, struct probe *probe, unsigned lane)
{
    size_t size = u64_min(probe->member->size, BLANK_BYTES);
    struct disk_job *job = disk_job_new(2, 2 * size);
    if (!job)
        return false;
    add_read(job, lane, 0, 0, size);
    add_read(job, lane, probe->member->size - size, size, size);
    if (size > 0 && !diskq_run(store->queue, job)) {
        probe->content = DISK_UNUSABLE;
        probe->error = EIO;
    } else if (is_zero(job->buffer, 2 * size)) {
        probe->content = DISK_BLANK;
    }
    disk_job_free(job);
    return true;
}

static int open_member(struct store *store, struct probe *probe, enum member_open_mode mode)
{
    const struct platform *platform = store->platform;
    return platform->open_member(platform->context, probe->path, mode, &probe->member);
}

/* Returns false if it is a lack of memory. */
static bool note_error(struct probe *probe, int error)
{
    probe->error = error;
    probe->content = error == ENOENT    ? DISK_ABSENT
                     : error == EBUSY   ? DISK_IN_USE
                     : error == ENOTBLK ? DISK_FOREIGN
                                        : DISK_UNUSABLE;
    member_release(probe->member);
    probe->member = NULL;
    return error != ENOMEM;
}

bool probe_open(struct store *store, const char *path, struct probe *probe)
{
    *probe = (struct probe){.content = DISK_FOREIGN};
    snprintf(probe->path, sizeof probe->path, "%s", path);
    int error = open_member(store, probe, MEMBER_EXISTING);
    return !error || note_error(probe, error);
}

static bool read_content(struct store *store, struct probe *probe, unsigned lane)
{
    diskq_attach(store->queue, lane, probe->member, STORE_MEMBER_ONLINE);
    bool has_memory = read_front(store, probe, lane) &&
                      (probe->content != DISK_FOREIGN || check_blank(store, probe, lane));
    diskq_attach(store->queue, lane, NULL, STORE_MEMBER_MISSING);
    return has_memory;
}

bool probe_examine(struct store *store, struct probe *probe, unsigned lane)
{
    if (!probe->member)
        return true;
    const struct member_connection *connection = probe->member->methods->connection;
    int error = connection ? connection->connect(probe->member, store->options.member_timeout_ms,
                                                 probe->problem)
                           : 0;
    return error ? note_error(probe, error) : read_content(store, probe, lane);
}

bool probe_member(struct store *store, const char *path, struct member *member, struct probe *probe)
{
    *probe = (struct probe){.content = DISK_FOREIGN, .member = member_hold(member)};
    snprintf(probe->path, sizeof probe->path, "%s", path);
    return read_content(store, probe, LANE_PROBE);
}

bool probe_takes_writes(struct store *store, const struct probe *probe, unsigned lane)
{
    struct disk_job *job = disk_job_new(1, BLOCK_BYTES);
    if (!job)
        return false;
    memset(job->buffer, 0, BLOCK_BYTES);
    memcpy(job->buffer, &probe->label, sizeof probe->label);
    disk_job_add(job, DISK_WRITE, lane, LABEL_BLOCK * BLOCK_BYTES, job->buffer, BLOCK_BYTES);
    diskq_attach(store->queue, lane, probe->member, STORE_MEMBER_ONLINE);
    bool is_written = store_write_durably(store, job);
    diskq_attach(store->queue, lane, NULL, STORE_MEMBER_MISSING);
    disk_job_free(job);
    return is_written;
}

/* Its own root may be an earlier copy, or one that a crash kept from all the other members. */
uint64_t probe_synced(const struct probe *probe, const struct root *root, unsigned slot)
{
    const struct root *own = probe->root;
    bool is_same = probe->content == DISK_LABELLED && own && own->lineage == root->lineage &&
                   probe->label.member_id == root->members[slot].id &&
                   own->members[slot].id == root->members[slot].id;
    return is_same ? u64_min(own->members[slot].synced, root->members[slot].synced) : 0;
}

bool probe_disk(struct store *store, const char *path, struct probe *probe)
{
    return probe_open(store, path, probe) && probe_examine(store, probe, LANE_PROBE);
}

const char *probe_problem(const struct probe *probe)
{
    return probe->problem[0] ? probe->problem : strerror(probe->error);
}

void probe_free(struct probe *probe)
{
    if (probe)
        probe_release(probe);
    free(probe);
}

void probe_release(struct probe *probe)
{
    member_release(probe->member);
    free(probe->root);
    free(probe->stored_root);
    probe->stored_root = NULL;
    probe->member = NULL;
    probe->root = NULL;
}

bool probe_is_forbidden(const struct probe *probe, char error[STORE_ERROR_MAX])
{
    if (probe->content == DISK_IN_USE)
        return !store_refuse(error,
                             "%s is in use: stop the other wisecache or whatever else locks it, "
                             "unmount it, or name it only once in the configuration",
                             probe->path);
    if (probe->content == DISK_NEWER)
        return !store_refuse(error,
                             "%s has format %u, which is newer than this wisecache (format %d): "
                             "upgrade wisecache, or use other disks",
                             probe->path, probe->label.version, FORMAT_VERSION);
    if (probe->content == DISK_FOREIGN && probe->error)
        return !store_refuse(error, "%s is neither a file nor a block device: name one that is",
                             probe->path);
    if (probe->content == DISK_FOREIGN)
        return !store_refuse(error,
                             "%s holds something that is not a wisecache store, and was left "
                             "alone: name another disk, or delete or zero this one",
                             probe->path);
    return false;
}

int probe_make_room(struct store *store, struct probe *probe, uint64_t size,
                    enum member_open_mode mode)
{
    if (!probe->member) {
        int error = open_member(store, probe, mode);
        if (error)
            return error;
        if (probe->member->size > 0) /* it has appeared since the probe, with who knows what */
            return EEXIST;
    }
    struct member *member = probe->member;
    if (member->size >= size)
        return 0;
    return member->methods->resize ? member->methods->resize(member, size) : ENOSPC;
}
