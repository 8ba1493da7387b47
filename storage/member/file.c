/* Members that are files or block devices. */
#include "storage/member/member.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <linux/magic.h>
#include <pthread.h>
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
    DIRECT_ALIGNMENT = 4096,
    LOCK_PAUSE_MS = 20,
    LOCK_WAIT_MS_MAX = 5000,
};

struct file {
    struct member member;
    int descriptor;
    int direct;     /* the same file with O_DIRECT, or -1 */
    bool in_memory; /* tmpfs never waits for a device, yet refuses RWF_NOWAIT */
    /*
     * A direct write holds this alone. Beside another write, it could leave a stale page that the
     * two share.
     */
    pthread_rwlock_t output;
};

static int descriptor_of(struct member *member)
{
    return ((struct file *)member)->descriptor;
}

static int read_all(int descriptor, void *data, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t count = pread(descriptor, (char *)data + done, size - done, (off_t)(offset + done));
        if (count > 0)
            done += (size_t)count;
        else if (count == 0)
            return ENXIO;
        else if (errno != EINTR)
            return errno;
    }
    return 0;
}

static int file_read(struct member *member, void *data, size_t size, uint64_t offset)
{
    return read_all(descriptor_of(member), data, size, offset);
}

/* Without direct I/O, or the memory for it, the page cache may answer after all. */
static int file_read_uncached(struct member *member, void *data, size_t size, uint64_t offset)
{
    int direct = ((struct file *)member)->direct;
    void *pages = direct >= 0 ? aligned_alloc(DIRECT_ALIGNMENT, size) : NULL;
    int error = pages ? read_all(direct, pages, size, offset) : EINVAL;
    if (!error)
        memcpy(data, pages, size);
    free(pages);
    return error == EINVAL ? file_read(member, data, size, offset) : error;
}

static int file_try_read(struct member *member, void *data, size_t size, uint64_t offset)
{
    struct iovec vector = {data, size};
    int flags = ((struct file *)member)->in_memory ? 0 : RWF_NOWAIT;
    ssize_t count = preadv2(descriptor_of(member), &vector, 1, (off_t)offset, flags);
    return count == (ssize_t)size ? 0 : EAGAIN; /* the blocking read will name any real error */
}

/* Writes to a deleted or truncated file succeed, but the next start could not use them. */
static int file_check(struct file *file)
{
    struct stat status;
    if (fstat(file->descriptor, &status) != 0)
        return errno;
    bool is_lost = status.st_nlink == 0 || (uint64_t)status.st_size < file->member.size;
    return S_ISREG(status.st_mode) && is_lost ? ENXIO : 0;
}

static int write_all(struct file *file, const char *data, size_t size, uint64_t offset)
{
    int error = file_check(file);
    for (size_t done = 0; done < size && !error;) {
        ssize_t count = pwrite(file->descriptor, data + done, size - done, (off_t)(offset + done));
        if (count > 0)
            done += (size_t)count;
        else if (count == 0)
            error = ENOSPC;
        else if (errno != EINTR)
            error = errno;
    }
    return error;
}

static int file_write(struct member *member, const void *data, size_t size, uint64_t offset)
{
    struct file *file = (struct file *)member;
    pthread_rwlock_rdlock(&file->output);
    int error = write_all(file, data, size, offset);
    pthread_rwlock_unlock(&file->output);
    return error;
}

/* EINVAL says that the page cache has to take it: the file system may want another alignment. */
static int write_direct(struct file *file, const struct iovec *parts, size_t count, uint64_t offset)
{
    if (file->direct < 0 || file_check(file) != 0 || pthread_rwlock_trywrlock(&file->output) != 0)
        return EINVAL;
    ssize_t written = pwritev(file->direct, parts, (int)count, (off_t)offset);
    int error = written < 0 && errno != EINTR ? errno : 0;
    pthread_rwlock_unlock(&file->output);
    for (size_t i = 0; i < count; i++)
        written -= (ssize_t)parts[i].iov_len;
    return error || written == 0 ? error : EINVAL;
}

static int file_write_uncached(struct member *member, const struct iovec *parts, size_t count,
                               uint64_t offset)
{
    int error = write_direct((struct file *)member, parts, count, offset);
    if (error != EINVAL)
        return error;
    error = 0;
    for (size_t i = 0; i < count && !error; offset += parts[i++].iov_len)
        error = file_write(member, parts[i].iov_base, parts[i].iov_len, offset);
    return error;
}

static int file_flush(struct member *member)
{
    return fdatasync(descriptor_of(member)) == 0 ? 0 : errno;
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

static void device_measure(struct member *member)
{
    off_t size = lseek(descriptor_of(member), 0, SEEK_END);
    if (size > 0 && (uint64_t)size > member->size)
        member->size = (uint64_t)size;
}

static void file_close(struct member *member)
{
    struct file *file = (struct file *)member;
    if (file->direct >= 0)
        close(file->direct);
    close(file->descriptor);
    pthread_rwlock_destroy(&file->output);
    free(file);
}

static const struct member_methods file_methods = {
    .read = file_read,
    .try_read = file_try_read,
    .read_uncached = file_read_uncached,
    .write = file_write,
    .write_uncached = file_write_uncached,
    .flush = file_flush,
    .resize = file_resize,
    .close = file_close,
};

static const struct member_methods device_methods = {
    .read = file_read,
    .try_read = file_try_read,
    .read_uncached = file_read_uncached,
    .write = file_write,
    .write_uncached = file_write_uncached,
    .flush = file_flush,
    .measure = device_measure,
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

/* Returns -1 if the file system has no direct I/O, or the path leads to another file by now. */
static int open_direct(const char *path, const struct stat *opened)
{
    struct stat status;
    int direct = open(path, O_RDWR | O_DIRECT | O_CLOEXEC);
    if (direct < 0 || (fstat(direct, &status) == 0 && status.st_dev == opened->st_dev &&
                       status.st_ino == opened->st_ino))
        return direct;
    close(direct);
    return -1;
}

/* Another wisecache would hold it exclusively. udev and backups hold it shared, and not for long.
 */
static int lock_exclusively(int descriptor)
{
    for (unsigned waited = 0; flock(descriptor, LOCK_EX | LOCK_NB) != 0; waited += LOCK_PAUSE_MS) {
        if (errno != EWOULDBLOCK || flock(descriptor, LOCK_SH | LOCK_NB) != 0)
            return errno == EWOULDBLOCK ? EBUSY : errno;
        flock(descriptor, LOCK_UN);
        if (waited >= LOCK_WAIT_MS_MAX)
            return EBUSY;
        usleep(LOCK_PAUSE_MS * 1000);
    }
    return 0;
}

static int file_init(struct file *file, const char *path, int descriptor)
{
    int error = lock_exclusively(descriptor);
    if (error)
        return error;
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
    file->direct = open_direct(path, &status);
    file->in_memory = regular && system.f_type == TMPFS_MAGIC;
    pthread_rwlock_init(&file->output, NULL);
    return 0;
}

int member_open_file(const char *path, enum member_open_mode mode, struct member **member)
{
    int descriptor = open_descriptor(path, mode);
    if (descriptor < 0)
        return errno;
    struct file *file = malloc(sizeof *file);
    int error = file ? file_init(file, path, descriptor) : ENOMEM;
    if (error) {
        close(descriptor);
        free(file);
        return error;
    }
    *member = &file->member;
    return 0;
}
