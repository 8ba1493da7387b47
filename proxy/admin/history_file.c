#include "proxy/admin/history_file.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>

#include "proxy/admin/history_json.h"
#include "proxy/log/log.h"

#define DRAFT_FILE "history.new"
#define LOCK_FILE "history.lock"

enum {
    FILE_MAX = 16 * 1024 * 1024,
    LOCK_TRIES = 200,
    LOCK_PAUSE_MS = 10,
};

/* Stops a little beyond FILE_MAX. */
static int read_text(struct buf *text, int folder)
{
    int fd = openat(folder, HISTORY_FILE, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return errno;
    char piece[4096];
    ssize_t count;
    while ((count = read(fd, piece, sizeof piece)) > 0 && text->len <= FILE_MAX && !text->failed)
        buf_add(text, (struct str){piece, (size_t)count});
    int error = count < 0 ? errno : 0;
    close(fd);
    return text->failed ? ENOMEM : error;
}

static int load(struct history *history, int folder, const char *state_dir)
{
    struct buf text = {0};
    int error = read_text(&text, folder);
    json_error_t fault;
    json_t *packed = error ? NULL : json_loadb(buf_str(&text).ptr, text.len, 0, &fault);
    if (!error && !packed && json_error_code(&fault) == json_error_out_of_memory)
        error = ENOMEM;
    if (!error && !history_unpack(history, packed))
        log_warning("%s/" HISTORY_FILE " is damaged, so the dashboard's history starts anew.",
                    state_dir);
    json_decref(packed);
    buf_free(&text);
    return error == ENOENT ? 0 : error;
}

static int write_draft(const char *text, int folder)
{
    unlinkat(folder, DRAFT_FILE, 0); /* which a crash may have left */
    int fd = openat(folder, DRAFT_FILE, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return errno;
    size_t length = strlen(text);
    errno = ENOSPC; /* which a short write does not say */
    int error = write(fd, text, length) == (ssize_t)length && fdatasync(fd) == 0 ? 0 : errno;
    close(fd);
    return error;
}

static int save(const struct history *history, int folder)
{
    json_t *packed = history_pack(history);
    char *text = json_dumps(packed, JSON_COMPACT);
    json_decref(packed);
    int error = text ? write_draft(text, folder) : ENOMEM;
    free(text);
    if (!error && renameat(folder, DRAFT_FILE, folder, HISTORY_FILE) != 0)
        error = errno;
    if (error)
        unlinkat(folder, DRAFT_FILE, 0);
    return error;
}

/* Not for ever, since the process that has its turn may be suspended. */
static int await_turn(int lock)
{
    for (int tries = 1; flock(lock, LOCK_EX | LOCK_NB) != 0; tries++) {
        if (errno != EWOULDBLOCK || tries == LOCK_TRIES)
            return errno;
        poll(NULL, 0, LOCK_PAUSE_MS);
    }
    return 0;
}

static int open_folder(const char *state_dir)
{
    return open(state_dir, O_PATH | O_DIRECTORY | O_CLOEXEC);
}

int history_file_read(struct history *history, const char *state_dir)
{
    int folder = open_folder(state_dir);
    if (folder < 0)
        return errno;
    int error = load(history, folder, state_dir);
    close(folder);
    return error;
}

int history_file_add(struct history *sum, const struct history *news, const char *state_dir,
                     bool keeps_clients)
{
    int folder = open_folder(state_dir);
    if (folder < 0)
        return errno;
    int lock = openat(folder, LOCK_FILE, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    int error = lock < 0 ? errno : await_turn(lock);
    if (!error)
        error = load(sum, folder, state_dir);
    if (!error) {
        history_add(sum, news);
        if (!keeps_clients)
            history_forget_clients(sum);
        error = save(sum, folder);
    }
    if (lock >= 0)
        close(lock);
    close(folder);
    return error;
}
