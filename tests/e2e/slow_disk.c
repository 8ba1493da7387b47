/*
 * An LD_PRELOAD shim that makes chosen files slow, hung or faulty while a program runs.
 *
 * SLOW_DISK_CONTROL names a file that is read anew for every call. Each of its lines is
 *
 *     FAULT CALLS DELAY_MS PATH
 *
 * where FAULT is slow, hang, eio, enospc or erofs, and CALLS holds r for reads, w for writes and s
 * for syncs. A call hangs for as long as its line is there, and then goes ahead.
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

enum {
    CONTROL_MAX = 8192,
    HANG_POLL_MS = 20,
};

struct fault {
    const char *name;
    int error; /* 0: the call is only held up */
    bool hangs;
};

static const struct fault faults[] = {
    {"slow", 0, false},        {"hang", 0, true},       {"eio", EIO, false},
    {"enospc", ENOSPC, false}, {"erofs", EROFS, false},
};

static bool control_read(char text[CONTROL_MAX])
{
    const char *path = getenv("SLOW_DISK_CONTROL");
    int fd = path ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    if (fd < 0)
        return false;
    ssize_t size = read(fd, text, CONTROL_MAX - 1);
    close(fd);
    if (size <= 0)
        return false;
    text[size] = '\0';
    return true;
}

static bool descriptor_path(int fd, char path[PATH_MAX])
{
    char link[32];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t size = readlink(link, path, PATH_MAX - 1);
    if (size < 0)
        return false;
    path[size] = '\0';
    return true;
}

static const struct fault *fault_named(const char *name)
{
    for (size_t i = 0; i < sizeof faults / sizeof faults[0]; i++)
        if (strcmp(faults[i].name, name) == 0)
            return &faults[i];
    return NULL;
}

/* What the control file says now about this kind of call on this file; NULL if nothing. */
static const struct fault *fault_find(int fd, char call, long *delay_ms)
{
    char text[CONTROL_MAX], path[PATH_MAX];
    if (!control_read(text) || !descriptor_path(fd, path))
        return NULL;
    for (char *rest = text, *line; (line = strsep(&rest, "\n"));) {
        const char *name = strsep(&line, " ");
        const char *calls = strsep(&line, " ");
        const char *delay = strsep(&line, " ");
        if (line && strcmp(line, path) == 0 && strchr(calls, call)) {
            *delay_ms = strtol(delay, NULL, 10);
            return fault_named(name);
        }
    }
    return NULL;
}

static void sleep_ms(long ms)
{
    struct timespec left = {ms / 1000, ms % 1000 * 1000000};
    while (nanosleep(&left, &left) != 0 && errno == EINTR)
        continue;
}

/* Holds the call up as long as its fault says. Returns the error that it must end with, or 0. */
static int fault_apply(int fd, char call, int flags)
{
    long delay_ms;
    for (const struct fault *fault; (fault = fault_find(fd, call, &delay_ms));) {
        if (fault->error)
            return fault->error;
        if (flags & RWF_NOWAIT)
            return EAGAIN;
        sleep_ms(fault->hangs ? HANG_POLL_MS : delay_ms);
        if (!fault->hangs)
            break;
    }
    return 0;
}

/* The wrapper has a name of its own in C, so that it need not match the C library's declaration. */
#define WRAP(type, name, call, flags, parameters, ...)                                             \
    type wrapped_##name parameters __asm__(#name);                                                 \
    type wrapped_##name parameters                                                                 \
    {                                                                                              \
        int error = fault_apply(fd, call, flags);                                                  \
        if (error) {                                                                               \
            errno = error;                                                                         \
            return -1;                                                                             \
        }                                                                                          \
        return ((__typeof__(&wrapped_##name))dlsym(RTLD_NEXT, #name))(__VA_ARGS__);                \
    }

#define WRAP_BUFFER(name, call, offset_type)                                                       \
    WRAP(ssize_t, name, call, 0, (int fd, void *data, size_t size, offset_type at), fd, data,      \
         size, at)
#define WRAP_VECTOR(name, call, offset_type)                                                       \
    WRAP(ssize_t, name, call, 0, (int fd, const struct iovec *parts, int count, offset_type at),   \
         fd, parts, count, at)
#define WRAP_FLAGGED(name, call, offset_type)                                                      \
    WRAP(ssize_t, name, call, flags,                                                               \
         (int fd, const struct iovec *parts, int count, offset_type at, int flags), fd, parts,     \
         count, at, flags)

WRAP_BUFFER(pread, 'r', off_t)
WRAP_BUFFER(pread64, 'r', off64_t)
WRAP_BUFFER(pwrite, 'w', off_t)
WRAP_BUFFER(pwrite64, 'w', off64_t)
WRAP_VECTOR(preadv, 'r', off_t)
WRAP_VECTOR(preadv64, 'r', off64_t)
WRAP_VECTOR(pwritev, 'w', off_t)
WRAP_VECTOR(pwritev64, 'w', off64_t)
WRAP_FLAGGED(preadv2, 'r', off_t)
WRAP_FLAGGED(preadv64v2, 'r', off64_t)
WRAP_FLAGGED(pwritev2, 'w', off_t)
WRAP_FLAGGED(pwritev64v2, 'w', off64_t)
WRAP(int, fdatasync, 's', 0, (int fd), fd)
WRAP(int, fsync, 's', 0, (int fd), fd)
