/*
 * Making a new store. Every member starts at the size of the smallest, and reshape.c enlarges them.
 */
#include <errno.h>
#include <string.h>

#include "storage/store/survey.h"

static bool is_file_system_trouble(int error)
{
    return error == ENOSPC || error == EDQUOT || error == EROFS || error == EFBIG || error == EIO;
}

static bool choose_size(const struct survey *survey, uint64_t *size, char error[STORE_ERROR_MAX])
{
    *size = UINT64_MAX;
    for (size_t i = 0; i < survey->list.count; i++) {
        const struct probe *disk = &survey->disks[i];
        uint64_t own = survey->list.sizes[i];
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
    for (size_t i = 0; i < survey->list.count; i++) {
        struct member *member = survey->disks[i].member;
        if (survey->disks[i].content == DISK_ABSENT && member && member->methods->resize)
            member->methods->resize(member, 0);
    }
}

bool store_create(struct store *store, struct survey *survey, char error[STORE_ERROR_MAX])
{
    uint64_t size;
    if (!choose_size(survey, &size, error))
        return false;
    store->label.store_id = store_random(store);
    store->label.geometry = geometry_choose(survey->list.count, size);
    memcpy(store->label.hash_key, (uint64_t[]){store_random(store), store_random(store)},
           HASH_KEY_BYTES);

    for (size_t i = 0; i < survey->list.count; i++) {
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
    for (size_t i = 0; i < survey->list.count; i++)
        survey->disks[i].content = DISK_BLANK;
    store->has_identity = true;
    return true;
}
