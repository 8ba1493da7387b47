/*
 * One member of the array: bytes at offsets. Methods may block for any length of time and are
 * called from many threads at once. Each returns 0 or an errno value, and transfers all or fails.
 */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/uio.h>

enum {
    MEMBER_PROBLEM_MAX = 128
};

struct member;

/* What a member on another machine has besides. Only `connect` waits. */
struct member_connection {
    /*
     * Once, before any I/O; sets the member's size. On failure it says why in `problem`, and EBUSY
     * means that it is in use. A server that is silent for `silence_ms` loses the connection.
     */
    int (*connect)(struct member *member, uint64_t silence_ms, char problem[MEMBER_PROBLEM_MAX]);
    /* 0, or ENXIO or ETIMEDOUT once the connection is lost, which is for good. */
    int (*fault)(struct member *member);
    /* Ends the connection and every wait for it, that of `connect` too. */
    void (*hang_up)(struct member *member);
};

struct member_methods {
    /* ENXIO says that the member is gone, rather than that these bytes are bad. */
    int (*read)(struct member *member, void *data, size_t size, uint64_t offset);
    /* As read, or EAGAIN if that would wait for a device. May be NULL. */
    int (*try_read)(struct member *member, void *data, size_t size, uint64_t offset);
    /* May be NULL. Reads whole pages from the device itself, whatever the page cache holds. */
    int (*read_uncached)(struct member *member, void *data, size_t size, uint64_t offset);
    int (*write)(struct member *member, const void *data, size_t size, uint64_t offset);
    /* Makes every write that has returned durable. */
    int (*flush)(struct member *member);
    /* Sets `size` and reserves the space. NULL if the size is not its own to set. */
    int (*resize)(struct member *member, uint64_t size);
    /* Raises `size` if somebody has enlarged the device. Does not wait. May be NULL. */
    void (*measure)(struct member *member);
    void (*close)(struct member *member);
    const struct member_connection *connection; /* NULL for a local member */
    /* Writes the parts in a row, past the page cache where that is possible. May be NULL. */
    int (*write_uncached)(struct member *member, const struct iovec *parts, size_t count,
                          uint64_t offset);
};

struct member {
    const struct member_methods *methods;
    _Atomic uint64_t size;
    atomic_uint references; /* a request that hangs keeps its member open, and so locked */
};

enum member_open_mode {
    MEMBER_EXISTING,
    MEMBER_CREATE,
    MEMBER_CREATE_WITH_FOLDERS,
    MEMBER_CREATE_MAPPED, /* for a platform: as member_open_mapped */
};

/*
 * Opens a file or block device for this process alone, with one reference. Returns 0, EBUSY if it
 * is in use, ENOTBLK if it is neither, or what open(2) says.
 */
int member_open_file(const char *path, enum member_open_mode mode, struct member **member);

/* The same for a file that is created if need be, and read through a mapping. Takes over SIGBUS. */
int member_open_mapped(const char *path, struct member **member);

/* A member for an NBD URL, yet to be connected. Does not wait. EINVAL says that it is malformed. */
int member_open_nbd(const char *url, struct member **member);

static inline struct member *member_hold(struct member *member)
{
    atomic_fetch_add(&member->references, 1);
    return member;
}

/* Accepts NULL. */
static inline void member_release(struct member *member)
{
    if (member && atomic_fetch_sub(&member->references, 1) == 1)
        member->methods->close(member);
}
