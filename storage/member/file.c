/* Members that are files or block devices. */
#include "storage/member/member.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/vfs.h>
#include <unistd.h>

enum {
    DROP_STEP = 1024 * 1024,
    DROP_STEPS = 4, /* a step that was not clean in time gets further chances */
};

struct file {
    struct member member;
    int descriptor;
    bool in_memory; /* tmpfs never waits for a device, yet refuses RWF_NOWAIT */
};

static int descriptor_of(struct member *member)
{
    return ((struct file *)member)->descriptor;
}

static int file_read(struct member *member, void *data, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t count =
            pread(descriptor_of(member), (char *)data + done, size - done, (off_t)(offset + done));
        if (count > 0)
            done += (size_t)count;
        else if (count == 0)
            return ENXIO;
        else if (errno != EINTR)
            return errno;
    }
    return 0;
}

static int file_try_read(struct member *member, void *data, size_t size, uint64_t offset)
{
    struct iovec vector = {data, size};
    int flags = ((struct file *)member)->in_memory ? 0 : RWF_NOWAIT;
    ssize_t count = preadv2(descriptor_of(member), &vector, 1, (off_t)offset, flags);
    return count == (ssize_t)size ? 0 : EAGAIN; /* the blocking read will name any real error */
}

static int device_write(struct member *member, const void *data, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t count = pwrite(descriptor_of(member), (const char *)data + done, size - done,
                               (off_t)(offset + done));
        if (count > 0)
            done += (size_t)count;
        else if (count == 0)
            return ENOSPC;
        else if (errno != EINTR)
            return errno;
    }
    return 0;
}

static int file_flush(struct member *member)
{
    return fdatasync(descriptor_of(member)) == 0 ? 0 : errno;
}

/* Writes to a deleted or truncated file succeed, but the next start could not use them. */
static int file_check(struct member *member)
{
    struct stat status;
    if (fstat(descriptor_of(member), &status) != 0)
        return errno;
    return status.st_nlink == 0 || (uint64_t)status.st_size < member->size ? ENXIO : 0;
}

static int file_write(struct member *member, const void *data, size_t size, uint64_t offset)
{
    int error = file_check(member);
    return error ? error : device_write(member, data, size, offset);
}

/*
 * Only clean pages can be dropped, so a write that completes a step sends that off, and drops the
 * steps before it. RWF_DONTCACHE is no help: ext4 ignores it for blocks that were written before.
 */
static int write_uncached(struct member *member, const void *data, size_t size, uint64_t offset)
{
    int error = member->methods->write(member, data, size, offset);
    off_t step = (off_t)(offset / DROP_STEP);
    if (error || offset % DROP_STEP + size < DROP_STEP || step < DROP_STEPS)
        return error;
    sync_file_range(descriptor_of(member), step * DROP_STEP, DROP_STEP, SYNC_FILE_RANGE_WRITE);
    posix_fadvise(descriptor_of(member), (step - DROP_STEPS) * DROP_STEP, DROP_STEPS * DROP_STEP,
                  POSIX_FADV_DONTNEED);
    return 0; /* if sending fails, the next flush says so */
}

static int file_resize(struct member *member, uint64_t size)
{
    int descriptor = descriptor_of(member);
    if (size > member->size && fallocate(descriptor, 0, 0, (off_t)size) != 0 &&
        errno != EOPNOTSUPP) {
        int error = errno;
        /* Give back whatever part was allocated. */
        return ftruncate(descriptor, (off_t)member->size) == 0 ? error : errno;
    }
    if (ftruncate(descriptor, (off_t)size) != 0)
        return errno;
    member->size = size;
    return 0;
}

static void file_close(struct member *member)
{
    close(descriptor_of(member));
    free(member);
}

static const struct member_methods file_methods = {
    .read = file_read,
    .try_read = file_try_read,
    .write = file_write,
    .write_uncached = write_uncached,
    .flush = file_flush,
    .resize = file_resize,
    .close = file_close,
};

static const struct member_methods device_methods = {
    .read = file_read,
    .try_read = file_try_read,
    .write = device_write,
    .write_uncached = write_uncached,
    .flush = file_flush,
    .close = file_close,
};

/* Failures show when the file itself is opened. */
static void create_folders(const char *path)
{
    char folder[PATH_MAX];
    snprintf(folder, sizeof folder, "%s", path);
    for (char *slash = strchr(folder, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        mkdir(folder, 0755);
        *slash = '/';
    }
}

/* A new file survives a power cut only once its folder has been flushed. */
static void flush_folder(const char *path)
{
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    int folder = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder >= 0) {
        fsync(folder);
        close(folder);
    }
}

static int open_descriptor(const char *path, enum member_open_mode mode)
{
    struct stat status;
    if (stat(path, &status) == 0) {
        if (S_ISREG(status.st_mode))
            return open(path, O_RDWR | O_CLOEXEC);
        if (S_ISBLK(status.st_mode))
            return open(path, O_RDWR | O_CLOEXEC | O_EXCL); /* fails if it is mounted */
        errno = ENOTBLK;
        return -1;
    }
    if (errno != ENOENT || mode == MEMBER_EXISTING)
        return -1;
    if (mode == MEMBER_CREATE_WITH_FOLDERS)
        create_folders(path);
    int descriptor = open(path, O_RDWR | O_CLOEXEC | O_CREAT, 0600);
    if (descriptor >= 0)
        flush_folder(path);
    return descriptor;
}

static int file_init(struct file *file, int descriptor)
{
    if (flock(descriptor, LOCK_EX | LOCK_NB) != 0)
        return errno == EWOULDBLOCK ? EBUSY : errno;
    struct stat status;
    struct statfs system;
    off_t size = lseek(descriptor, 0, SEEK_END);
    if (size < 0 || fstat(descriptor, &status) != 0 || fstatfs(descriptor, &system) != 0)
        return errno;

    bool regular = S_ISREG(status.st_mode);
    file->member.methods = regular ? &file_methods : &device_methods;
    file->member.size = (uint64_t)size;
    atomic_init(&file->member.references, 1);
    file->descriptor = descriptor;
    file->in_memory = regular && system.f_type == TMPFS_MAGIC;
    return 0;
}

int member_open_file(const char *path, enum member_open_mode mode, struct member **member)
{
    int descriptor = open_descriptor(path, mode);
    if (descriptor < 0)
        return errno;
    struct file *file = malloc(sizeof *file);
    int error = file ? file_init(file, descriptor) : ENOMEM;
    if (error) {
        close(descriptor);
        free(file);
        return error;
    }
    *member = &file->member;
    return 0;
}
