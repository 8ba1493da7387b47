/* The backlog in the state directory: a signature, then each item's header and its four texts. */
#include <assert.h>
#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include <isa-l/crc.h>

#include "proxy/cache/objects/backlog.h"
#include "proxy/log/log.h"

static const char SIGNATURE[] = "wisecache delayed 1\n";

enum {
    TEXTS = 4,
    TEXT_MAX = 2 * REQUEST_HEAD_MAX
};

/* Little-endian. */
struct saved_item {
    uint32_t checksum; /* CRC-32C of the rest of this, and of the texts */
    uint32_t flags;
    uint64_t start, end;
    uint32_t sizes[TEXTS]; /* of the key, the URL's key, the request and the barred addresses */
};

static_assert(sizeof(struct saved_item) == 40, "the saved format is fixed");

static bool path_of(char path[PATH_MAX], const char *state_dir)
{
    return snprintf(path, PATH_MAX, "%s/delayed", state_dir) < PATH_MAX;
}

static uint32_t checksum_of(const struct saved_item *saved, const char *texts, size_t size)
{
    uint32_t crc = crc32_iscsi((unsigned char *)saved + sizeof saved->checksum,
                               sizeof *saved - sizeof saved->checksum, UINT32_MAX);
    return htole32(~crc32_iscsi((unsigned char *)texts, (int)size, crc));
}

/* An item with several spans is saved once for each, and joined again as it is loaded. */
static void write_item(FILE *file, const struct deferred *item, struct span span)
{
    struct saved_item saved = {
        .flags = htole32(item->flags),
        .start = htole64(span.start),
        .end = htole64(span.end),
        .sizes = {htole32(item->node.key.len), htole32(item->url_key.len),
                  htole32(item->request.len), htole32(item->barred.len)},
    };
    size_t size = deferred_text_size(item);
    saved.checksum = checksum_of(&saved, item->bytes, size);
    fwrite(&saved, sizeof saved, 1, file);
    fwrite(item->bytes, 1, size, file);
}

static bool write_all(struct backlog *backlog, int fd)
{
    FILE *file = fdopen(fd, "w");
    if (!file) {
        close(fd);
        return false;
    }
    fputs(SIGNATURE, file);
    struct deferred *item;
    while ((item = backlog_take_checked(backlog)) || (item = backlog_take_unchecked(backlog))) {
        for (size_t i = 0; item->flags & DEFERRED_REPEATABLE && i < item->span_count; i++)
            write_item(file, item, item->spans[i]);
        deferred_free(item);
    }
    bool is_written = !ferror(file);
    return fclose(file) == 0 && is_written;
}

void backlog_save(struct backlog *backlog, const char *state_dir)
{
    char path[PATH_MAX];
    if (backlog->count == 0 || !path_of(path, state_dir))
        return;
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    if (fd < 0 || !write_all(backlog, fd))
        log_warning("cannot save the delayed URLs in %s: %s. Check storage.state_dir.", path,
                    strerror(errno));
}

static struct deferred *read_item(FILE *file, const struct saved_item *saved, char *texts)
{
    struct str parts[TEXTS];
    size_t size = 0;
    for (size_t i = 0; i < TEXTS; i++) {
        parts[i] = (struct str){texts + size, le32toh(saved->sizes[i])};
        if (parts[i].len > TEXT_MAX)
            return NULL;
        size += parts[i].len;
    }
    if (fread(texts, 1, size, file) != size || checksum_of(saved, texts, size) != saved->checksum)
        return NULL;
    struct deferred *item = deferred_new(parts[0], parts[1], parts[2], parts[3]);
    if (item) {
        item->flags = le32toh(saved->flags);
        item->spans[item->span_count++] = (struct span){le64toh(saved->start), le64toh(saved->end)};
    }
    return item;
}

static bool read_all(struct backlog *backlog, FILE *file)
{
    char signature[sizeof SIGNATURE];
    char *texts = malloc((size_t)TEXTS * TEXT_MAX);
    bool is_sound =
        texts && fgets(signature, sizeof signature, file) && strcmp(signature, SIGNATURE) == 0;
    struct saved_item saved;
    while (is_sound && fread(&saved, sizeof saved, 1, file) == 1) {
        struct deferred *item = read_item(file, &saved, texts);
        is_sound = item != NULL;
        if (item)
            backlog_add(backlog, item);
    }
    free(texts);
    return is_sound;
}

void backlog_load(struct backlog *backlog, const char *state_dir)
{
    char path[PATH_MAX];
    FILE *file = path_of(path, state_dir) ? fopen(path, "re") : NULL;
    if (!file)
        return;
    if (!read_all(backlog, file))
        log_warning("%s is damaged, so some delayed URLs are lost. Check the disk under it.", path);
    fclose(file);
    unlink(path); /* after a crash it would bring back URLs that have been purged since */
}
