/* Saying beforehand what reshape.c will do, from the state file. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "storage/store/survey.h"

struct preview {
    void (*say)(void *context, const char *sentence);
    void *context;
    struct listed_disks list;
    struct disk_plan plan;
    struct state_file state_file;
};

struct size_text {
    char text[32];
};

static struct size_text size_text(uint64_t bytes)
{
    struct size_text size;
    const char *unit = "KMGT";
    for (bytes /= 1024; unit[1] && (bytes >= 100 * 1024 || (bytes >= 1024 && bytes % 1024 == 0));
         unit++)
        bytes /= 1024;
    snprintf(size.text, sizeof size.text, "%" PRIu64 "%c", bytes, *unit);
    return size;
}

__attribute__((format(printf, 2, 3))) static void tell(const struct preview *preview,
                                                       const char *format, ...)
{
    char sentence[STORE_ERROR_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(sentence, sizeof sentence, format, arguments);
    va_end(arguments);
    preview->say(preview->context, sentence);
}

/* Without a lock, since a server may be running. */
static bool read_state_file(struct state_file *state_file, const char *state_dir)
{
    char path[PATH_MAX];
    state_file_path(path, state_dir);
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    bool is_read =
        descriptor >= 0 && read(descriptor, state_file, sizeof *state_file) == sizeof *state_file;
    if (descriptor >= 0)
        close(descriptor);
    return is_read && state_file_parse(state_file);
}

/* 0 unless it is a block device that can be opened. */
static uint64_t device_size(const char *path)
{
    struct stat status;
    int descriptor =
        stat(path, &status) == 0 && S_ISBLK(status.st_mode) ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    off_t size = descriptor >= 0 ? lseek(descriptor, 0, SEEK_END) : 0;
    if (descriptor >= 0)
        close(descriptor);
    return size > 0 ? (uint64_t)size : 0;
}

static bool measure_disks(struct listed_disks *list, char error[STORE_ERROR_MAX])
{
    for (size_t i = 0; i < list->count; i++) {
        uint64_t device = device_size(list->paths[i]);
        if (device > 0 && list->sizes[i] > device)
            return store_refuse(error, "%s has only %" PRIu64 " bytes: give it a smaller size",
                                list->paths[i], device);
        if (list->sizes[i] == 0)
            list->sizes[i] = device;
        if (list->sizes[i] > 0 &&
            (list->sizes[i] < MEMBER_BYTES_MIN || list->sizes[i] > MEMBER_BYTES_MAX))
            return store_refuse(error, "%s needs a size between 512K and 64T", list->paths[i]);
    }
    return true;
}

/* All but the largest, or the only one. */
static uint64_t data_bytes(const uint64_t sizes[STORE_MEMBERS_MAX])
{
    uint64_t sum = 0, largest = 0;
    for (size_t i = 0; i < STORE_MEMBERS_MAX; i++) {
        sum += sizes[i];
        largest = u64_max(largest, sizes[i]);
    }
    return sum > largest ? sum - largest : sum;
}

static bool check_sizes(const struct preview *preview, char error[STORE_ERROR_MAX])
{
    const struct listed_disks *list = &preview->list;
    uint64_t least = geometry_member_bytes_min(&preview->state_file.label.geometry);
    for (size_t i = 0; i < list->count; i++)
        if (list->sizes[i] > 0 &&
            list->sizes[i] < u64_min(least, preview->state_file.label.geometry.member_bytes))
            return store_refuse(error, "%s needs at least %s to be a member of this store",
                                list->paths[i], size_text(least).text);
    return true;
}

/* Returns whether anything changes. */
static bool tell_changes(const struct preview *preview)
{
    const struct disk_plan *plan = &preview->plan;
    bool changes = plan->new_disks != 0;
    EACH_SLOT (disk, plan->new_disks)
        tell(preview, "%s will be added.", preview->list.paths[disk]);
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++) {
        const char *path = plan->paths[slot];
        changes |= plan->wanted[slot] != plan->bytes[slot];
        if (plan->retiring >> slot & 1)
            tell(preview,
                 "%s will be retired: leave it in place until its objects have been moved.", path);
        else if (plan->wanted[slot] != plan->bytes[slot])
            tell(preview, "%s will be %s from %s to %s.", path,
                 plan->wanted[slot] > plan->bytes[slot] ? "enlarged" : "reduced",
                 size_text(plan->bytes[slot]).text, size_text(plan->wanted[slot]).text);
        else if (plan->lost >> slot & 1 && listed_disks_find(&preview->list, path) < 0)
            tell(preview, "%s is gone. Unless %s is the same disk, run `wisecache rebuild` for it.",
                 path, preview->list.paths[plan->disks[slot]]);
    }
    return changes;
}

static void tell_plan(struct preview *preview)
{
    struct disk_plan *plan = &preview->plan;
    const struct listed_disks *list = &preview->list;
    bool is_known = true, is_any_kept = false;
    plan->unlisted = preview->state_file.unlisted;
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++) {
        const char *path = preview->state_file.paths[slot];
        snprintf(plan->paths[slot], MEMBER_PATH_MAX, "%s", path);
        plan->bytes[slot] = preview->state_file.member_bytes[slot];
        is_known &= slot >= list->count || list->sizes[slot] > 0;
        is_any_kept |= listed_disks_find(list, path) >= 0;
        if (plan->bytes[slot] > 0 && !nbd_url_is_meant(path) && access(path, F_OK) != 0)
            plan->lost |= 1U << slot;
    }
    if (!is_any_kept) {
        tell(preview, "No disk is one that the store had. Unless they are those under new names, a "
                      "start makes a new store, and a reload moves the store to them and wipes the "
                      "old ones.");
        return;
    }
    disk_plan_match(plan, list);
    uint32_t lost = plan->lost;
    plan->lost = 0;
    disk_plan_size(plan, list);
    plan->lost = lost;
    if (!tell_changes(preview))
        return;
    if (lost & ~plan->retiring)
        tell(preview, "That waits until every member is there.");
    uint64_t before = data_bytes(plan->bytes), after = data_bytes(list->sizes);
    if (is_known && after != before)
        tell(preview, "The space for objects goes from about %s to %s%s.", size_text(before).text,
             size_text(after).text, after < before ? ", and what no longer fits is evicted" : "");
    if (list->count == 1 && plan->retiring)
        tell(preview, "One disk alone has no redundancy.");
}

bool store_preview(const struct store_options *options,
                   void (*say)(void *context, const char *sentence), void *context,
                   char error[STORE_ERROR_MAX])
{
    struct preview preview = {.say = say, .context = context};
    struct listed_disks *list = &preview.list;
    const char *fault = listed_disks_read(list, options);
    if (fault)
        return store_refuse(error, "%s", fault);
    if (!measure_disks(list, error))
        return false;
    if (options->state_dir && read_state_file(&preview.state_file, options->state_dir)) {
        if (!check_sizes(&preview, error))
            return false;
        tell_plan(&preview);
    }
    for (size_t i = 0; i < list->count; i++)
        if (listed_disks_usable_size(list, i) < list->sizes[i])
            tell(&preview, "Only %s of %s can be used, as parity needs a second disk of that size.",
                 size_text(listed_disks_usable_size(list, i)).text, list->paths[i]);
    return true;
}
