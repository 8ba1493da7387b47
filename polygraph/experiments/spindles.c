/*
 * An LD_PRELOAD shim that puts a cache's files on four simulated disks.
 *
 * The file PREFIXn, and every file below the folder PREFIXn, is on disk n. A disk serves one
 * request at a time, in their order. A request takes its bytes' transfer time, plus a seek unless
 * it starts where the one before it ended, or is a write that continues one that is still queued.
 *
 *   - A read returns when it has been served. There is no page cache, so RWF_NOWAIT always fails.
 *   - A write returns once the disk is within the write-behind time of having served it.
 *   - A sync returns when everything before it has been served.
 *   - Opening, creating and removing files is free, and so is Squid's journal.
 *
 * SPINDLES_PREFIX is the prefix. SPINDLES_MODEL is "SEEK_US BYTES_PER_SECOND WRITE_BEHIND_US".
 * SPINDLES_COUNTERS names a file of the size of struct counters, which is kept up to date.
 */
#undef _FORTIFY_SOURCE /* it defines some of these functions inline */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

enum {
    SPINDLES = 4,
    DESCRIPTORS_MAX = 65536,
    MICROSECONDS = 1000000,
    CURRENT_OFFSET = -1,
};

enum operation {
    READ,
    WRITE,
    SYNC
};

struct spindle {
    int64_t free_at; /* when it will have served all that it has been given */
    ino_t file;      /* where the latest request ends */
    off_t offset;
};

struct descriptor {
    struct spindle *_Atomic spindle; /* NULL for any other file */
    off_t write_end;                 /* of its latest write */
    int64_t write_served_at;
};

struct counters {
    int64_t bytes_read, bytes_written, busy_us;
};

static struct {
    const char *prefix;
    int64_t seek_us, bytes_per_second, write_behind_us;
} model;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* for these three */
static struct spindle spindles[SPINDLES];
static struct counters *counters;
static struct descriptor descriptors[DESCRIPTORS_MAX];

/* A wrapper has a name of its own in C, so that it need not match the C library's declaration. */
#define WRAPPER(type, name, ...)                                                                   \
    type wrapped_##name(__VA_ARGS__) __asm__(#name);                                               \
    static void *_Atomic real_##name;                                                              \
    type wrapped_##name(__VA_ARGS__)
#define REAL(name) ((__typeof__(&wrapped_##name))real_function(&real_##name, #name))

static void *real_function(void *_Atomic *known, const char *name)
{
    if (!*known)
        *known = dlsym(RTLD_NEXT, name);
    return *known;
}

__attribute__((constructor)) static void model_load(void)
{
    char *numbers = getenv("SPINDLES_MODEL");
    const char *path = getenv("SPINDLES_COUNTERS");
    int fd = numbers && path ? open(path, O_RDWR | O_CLOEXEC) : -1;
    if (fd < 0)
        return;
    counters = mmap(NULL, sizeof *counters, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    close(fd);
    model.seek_us = strtoll(numbers, &numbers, 10);
    model.bytes_per_second = strtoll(numbers, &numbers, 10);
    model.write_behind_us = strtoll(numbers, &numbers, 10);
    if (counters != MAP_FAILED && model.bytes_per_second > 0)
        model.prefix = getenv("SPINDLES_PREFIX");
}

static struct spindle *spindle_of_path(const char *path)
{
    size_t length = model.prefix ? strlen(model.prefix) : 0;
    if (length == 0 || strncmp(path, model.prefix, length) != 0 || strstr(path, "/swap.state"))
        return NULL;
    int number = path[length] - '0';
    return number >= 0 && number < SPINDLES ? &spindles[number] : NULL;
}

static struct spindle *spindle_of(int fd)
{
    return fd >= 0 && fd < DESCRIPTORS_MAX ? descriptors[fd].spindle : NULL;
}

static int spindle_assign(int fd, struct spindle *spindle)
{
    if (fd >= 0 && fd < DESCRIPTORS_MAX)
        descriptors[fd].spindle = spindle;
    return fd;
}

static int64_t now_us(void)
{
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC, &clock);
    return clock.tv_sec * MICROSECONDS + clock.tv_nsec / 1000;
}

/* Queues a request, and returns when it will have been served. The caller holds the lock. */
static int64_t spindle_queue(struct spindle *spindle, struct descriptor *descriptor,
                             enum operation operation, ino_t file, off_t offset, int64_t size)
{
    if (operation == SYNC)
        return spindle->free_at;
    int64_t now = now_us();
    bool follows = file == spindle->file && offset == spindle->offset;
    bool merges =
        operation == WRITE && offset == descriptor->write_end && now < descriptor->write_served_at;
    int64_t cost =
        size * MICROSECONDS / model.bytes_per_second + (follows || merges ? 0 : model.seek_us);
    int64_t served_at = (spindle->free_at > now ? spindle->free_at : now) + cost;

    *spindle = (struct spindle){served_at, file, offset + size};
    counters->busy_us += cost;
    if (operation == READ) {
        counters->bytes_read += size;
    } else {
        counters->bytes_written += size;
        descriptor->write_end = offset + size;
        descriptor->write_served_at = served_at;
    }
    return served_at;
}

/* Holds up a call that has returned `result`, for as long as the model says. Returns that. */
static ssize_t charge(enum operation operation, int fd, off_t offset, ssize_t result)
{
    struct spindle *spindle = spindle_of(fd);
    struct stat status;
    if (!spindle || result < 0 || (result == 0 && operation != SYNC) || fstat(fd, &status) != 0)
        return result;
    if (offset == CURRENT_OFFSET)
        offset = lseek(fd, 0, SEEK_CUR) - result;
    pthread_mutex_lock(&lock);
    int64_t end =
        spindle_queue(spindle, &descriptors[fd], operation, status.st_ino, offset, result);
    pthread_mutex_unlock(&lock);
    if (operation == WRITE)
        end -= model.write_behind_us;
    struct timespec until = {end / MICROSECONDS, end % MICROSECONDS * 1000};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR)
        continue;
    return result;
}

#define WRAP_OPEN(name)                                                                            \
    WRAPPER(int, name, const char *path, int flags, ...)                                           \
    {                                                                                              \
        va_list rest;                                                                              \
        va_start(rest, flags);                                                                     \
        int mode = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(rest, int) : 0;    \
        va_end(rest);                                                                              \
        return spindle_assign(REAL(name)(path, flags, mode), spindle_of_path(path));               \
    }

#define WRAP_STREAM(name, operation)                                                               \
    WRAPPER(ssize_t, name, int fd, void *data, size_t size)                                        \
    {                                                                                              \
        return charge(operation, fd, CURRENT_OFFSET, REAL(name)(fd, data, size));                  \
    }

#define WRAP_POSITIONED(name, operation)                                                           \
    WRAPPER(ssize_t, name, int fd, void *data, size_t size, off_t at)                              \
    {                                                                                              \
        return charge(operation, fd, at, REAL(name)(fd, data, size, at));                          \
    }

#define WRAP_VECTOR(name, operation)                                                               \
    WRAPPER(ssize_t, name, int fd, const struct iovec *parts, int count, off_t at)                 \
    {                                                                                              \
        return charge(operation, fd, at, REAL(name)(fd, parts, count, at));                        \
    }

#define WRAP_FLAGGED(name, operation)                                                              \
    WRAPPER(ssize_t, name, int fd, const struct iovec *parts, int count, off_t at, int flags)      \
    {                                                                                              \
        if (spindle_of(fd) && flags & RWF_NOWAIT) {                                                \
            errno = EAGAIN;                                                                        \
            return -1;                                                                             \
        }                                                                                          \
        return charge(operation, fd, at, REAL(name)(fd, parts, count, at, flags));                 \
    }

#define WRAP_SYNC(name)                                                                            \
    WRAPPER(int, name, int fd)                                                                     \
    {                                                                                              \
        return (int)charge(SYNC, fd, 0, REAL(name)(fd));                                           \
    }

WRAPPER(int, close, int fd)
{
    return REAL(close)(spindle_assign(fd, NULL));
}

WRAP_OPEN(open)
WRAP_OPEN(open64)
WRAP_STREAM(read, READ)
WRAP_STREAM(write, WRITE)
WRAP_POSITIONED(pread, READ)
WRAP_POSITIONED(pread64, READ)
WRAP_POSITIONED(pwrite, WRITE)
WRAP_POSITIONED(pwrite64, WRITE)
WRAP_VECTOR(preadv, READ)
WRAP_VECTOR(pwritev, WRITE)
WRAP_FLAGGED(preadv2, READ)
WRAP_FLAGGED(pwritev2, WRITE)
WRAP_SYNC(fdatasync)
WRAP_SYNC(fsync)
