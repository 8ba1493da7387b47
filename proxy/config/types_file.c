/* Paths and disks. */
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proxy/config/clash.h"
#include "proxy/config/config.h"
#include "proxy/config/quantity.h"
#include "proxy/config/text.h"
#include "proxy/config/types.h"
#include "storage/member/nbd_url.h"

/* Refuses what a shell or a word processor would have made into another path. */
static bool check_path(const struct value *value, struct str path)
{
    if (path.len == 0)
        return value_check(value, "the path is missing");
    if (path.len >= PATH_MAX)
        return value_check(value, "the path is too long");
    if (path.ptr[0] == '~' || path.ptr[0] == '$')
        return value_check(value, "~ and variables are not expanded; write the path out");
    if (str_starts_with(path, STR("\xE2\x80")))
        return value_check(value, "a path takes straight quotes, not typographic ones");
    return true;
}

bool value_locate(const struct value *value, struct buf *path)
{
    struct place place = value->report->place;
    const char *slash = place.line > 0 ? strrchr(place.file, '/') : NULL;
    if (slash && !str_starts_with(value->text, STR("/")))
        buf_add(path, (struct str){place.file, (size_t)(slash - place.file) + 1});
    buf_add(path, value->text);
    return check_path(value, value->text) &&
           (buf_terminated(path) || report_error(value->report, "out of memory"));
}

static bool read_path(const struct value *value)
{
    if (text_is_among(value->text, ON_WORDS))
        return value_check(value, "expected a path");
    return check_path(value, value->text) && value_copy(value, value->text, value->member);
}

static void write_path(struct buf *out, const void *member)
{
    text_write_value(out, str_of(*(char *const *)member));
}

const struct type type_path = {
    .name = "path", .read = read_path, .write = write_path, .release = release_text};

static bool read_path_or_auto(const struct value *value)
{
    if (text_is_among(value->text, OFF_WORDS))
        return value_check(value, "expected auto or a path");
    return text_is_among(value->text, "auto") || read_path(value);
}

static void write_path_or_auto(struct buf *out, const void *member)
{
    (*(char *const *)member ? write_path : write_text_or_auto)(out, member);
}

const struct type type_path_or_auto = {.name = "`auto` or a path",
                                       .read = read_path_or_auto,
                                       .write = write_path_or_auto,
                                       .release = release_text};

static bool read_readable_file(const struct value *value)
{
    if (!read_path(value))
        return false;
    const char *path = *(char **)value->member;
    struct stat status;
    if (access(path, R_OK) != 0 || stat(path, &status) != 0)
        return value_check(value, strerror(errno));
    return value_check(value, S_ISDIR(status.st_mode) ? strerror(EISDIR) : NULL);
}

const struct type type_readable_file = {
    .name = "path", .read = read_readable_file, .write = write_path, .release = release_text};

/* Where the size starts in `PATH SIZE`: at the last word that starts like a number. */
static size_t find_size(struct str text)
{
    for (size_t i = text.len; i-- > 1 && text.ptr[i] != '/';) {
        if (strchr(" \t,", text.ptr[i - 1]) && strchr("0123456789.-", text.ptr[i]) &&
            !(text.ptr[i - 1] == ',' && i > 1 && strchr("0123456789", text.ptr[i - 2])))
            return i;
    }
    return text.len;
}

static struct str without_comma(struct str text)
{
    text = str_trim(text);
    if (str_ends_with(text, STR(",")))
        text.len--;
    return str_trim(str_skip(text, str_starts_with(text, STR(","))));
}

/* Whether an unquoted path is really several disks, or has its size in front. */
static bool looks_like_a_list(struct str path)
{
    bool found = str_contains(path, ',');
    uint64_t size;
    struct str rest = path;
    for (struct str word; text_next_word(&rest, " \t", &word) && word.len < path.len;) {
        bool is_number = str_to_number(word, &size);
        found |= !is_number && size_read(word, &size) == NULL;
    }
    return found;
}

/* Splits `PATH SIZE`, `"PATH" SIZE` or `"PATH SIZE"`; the size may be missing. */
static bool split_disk(const struct value *value, struct buf *quoted, struct str *path,
                       struct str *size)
{
    struct str text = value->text;
    if (text_take_quoted(&text, quoted)) {
        *path = buf_str(quoted);
        *size = without_comma(text);
        uint64_t bytes;
        if (size->len > 0 || size_read(str_skip(*path, find_size(*path)), &bytes) != NULL)
            return true;
        text = *path;
    } else if (strchr("\"'", text.ptr[0])) {
        return value_check(value, "the closing quote is missing");
    }
    *path = without_comma(str_take(text, find_size(text)));
    *size = str_skip(text, find_size(text));
    return !looks_like_a_list(*path) ||
           value_check(value, "expected PATH SIZE, one disk a line; quote a path like this one");
}

/* A device that is missing is the store's to deal with: the array may run without it. */
static bool may_be_device(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return str_starts_with(str_of(path), STR("/dev/")) && !strpbrk(path, " \t");
    return S_ISBLK(status.st_mode);
}

/*
 * Returns NULL, or what is wrong. No server is asked: it may be down, as a device may be missing.
 */
static const char *place_fault(const char *place, bool has_size)
{
    if (nbd_url_is_meant(place))
        return nbd_url_parse(place, &(struct nbd_url){0});
    return has_size || may_be_device(place)
               ? NULL
               : "a file needs a size after its path, as in var/disk0 1G";
}

static bool fill_disk(const struct value *value, struct store_disk *disk, struct str path,
                      struct str size)
{
    struct value amount = *value;
    amount.text = size;
    if (size.len > 0 && (!value_check(&amount, size_read(size, &disk->size)) ||
                         !value_check_range(&amount, disk->size)))
        return false;
    char *copy;
    if (!check_path(value, path) || !value_copy(value, path, &copy))
        return false;
    const char *fault = place_fault(copy, size.len > 0);
    if (fault) {
        free(copy);
        return value_check(value, fault);
    }
    disk->path = copy;
    return true;
}

static bool read_disk_into(const struct value *value, struct store_disk *disk)
{
    struct buf quoted = {0};
    struct str path = {0};
    struct str size = {0};
    *disk = (struct store_disk){0};
    bool ok = split_disk(value, &quoted, &path, &size) &&
              value_check(value, quoted.failed ? "out of memory" : NULL) &&
              fill_disk(value, disk, path, size);
    buf_free(&quoted);
    return ok;
}

static bool read_disk(const struct value *value)
{
    return read_disk_into(value, value->member);
}

static void write_disk(struct buf *out, const void *member)
{
    const struct store_disk *disk = member;
    text_write_value(out, str_of(disk->path));
    if (disk->size > 0) {
        buf_add_char(out, ' ');
        size_write(out, disk->size);
    }
}

static void release_disk(void *member)
{
    free((char *)((struct store_disk *)member)->path);
}

const struct type type_disk = {.name = "path and size",
                               .form = RAW,
                               .read = read_disk,
                               .write = write_disk,
                               .release = release_disk,
                               .write_bound = size_write};

static bool read_disks(const struct value *value)
{
    struct disk_list *disks = value->member;
    if (disks->count == STORE_MEMBERS_MAX)
        return report_error(value->report, "at most %d disks", STORE_MEMBERS_MAX);
    if (!read_disk_into(value, &disks->items[disks->count]))
        return false;
    const char *path = disks->items[disks->count++].path;
    for (size_t i = 0; i + 1 < disks->count; i++) {
        if (paths_clash(disks->items[i].path, path))
            return report_error(value->report, "%s is listed already, as %s", path,
                                disks->items[i].path);
    }
    return true;
}

static void write_disks(struct buf *out, const void *member)
{
    const struct disk_list *disks = member;
    for (size_t i = 0; i < disks->count; i++) {
        write_disk(out, &disks->items[i]);
        buf_add_char(out, '\n');
    }
}

static void release_disks(void *member)
{
    struct disk_list *disks = member;
    for (size_t i = 0; i < disks->count; i++)
        release_disk(&disks->items[i]);
}

const struct type type_disks = {.name = "path and size",
                                .form = RAW,
                                .read = read_disks,
                                .write = write_disks,
                                .release = release_disks,
                                .write_bound = size_write};
