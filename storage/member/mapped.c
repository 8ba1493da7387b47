/*
 * A file that is read through a mapping. It is written with write(2), which can report a full disk.
 * A page that can't be read, or has been cut off, raises SIGBUS, which becomes an error here.
 */
#include "storage/member/member.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

struct mapped {
    struct member member;
    struct member *file;
    int descriptor;
    uint8_t *bytes; /* NULL while the size is 0 */
};

static _Thread_local sigjmp_buf *volatile copying;
static _Thread_local bool takes_bus_errors;
static struct sigaction former_action;

/* Any other fault happens again on return, and then meets the former action. */
static void on_bus_error(int number)
{
    if (copying)
        siglongjmp(*copying, 1);
    sigaction(number, &former_action, NULL);
}

static void catch_bus_errors(void)
{
    struct sigaction action = {.sa_handler = on_bus_error, .sa_flags = SA_NODEFER};
    sigaction(SIGBUS, &action, &former_action);
}

static int mapped_read(struct member *member, void *data, size_t size, uint64_t offset)
{
    if (offset + size > member->size)
        return ENXIO;
    if (!takes_bus_errors) { /* workers block every signal, and a blocked fault is fatal */
        sigset_t signals;
        sigemptyset(&signals);
        sigaddset(&signals, SIGBUS);
        takes_bus_errors = pthread_sigmask(SIG_UNBLOCK, &signals, NULL) == 0;
    }
    sigjmp_buf escape;
    if (sigsetjmp(escape, 0) != 0) {
        copying = NULL;
        return ENXIO;
    }
    copying = &escape;
    atomic_signal_fence(memory_order_seq_cst);
    memcpy(data, ((struct mapped *)member)->bytes + offset, size);
    atomic_signal_fence(memory_order_seq_cst);
    copying = NULL;
    return 0;
}

static int mapped_write(struct member *member, const void *data, size_t size, uint64_t offset)
{
    struct member *file = ((struct mapped *)member)->file;
    return file->methods->write(file, data, size, offset);
}

static int mapped_flush(struct member *member)
{
    struct member *file = ((struct mapped *)member)->file;
    return file->methods->flush(file);
}

static void unmap(struct mapped *mapped)
{
    if (mapped->bytes)
        munmap(mapped->bytes, mapped->member.size);
    mapped->bytes = NULL;
    mapped->member.size = 0;
}

static int map(struct mapped *mapped)
{
    uint64_t size = mapped->file->size;
    void *bytes = size ? mmap(NULL, size, PROT_READ, MAP_SHARED, mapped->descriptor, 0) : NULL;
    if (bytes == MAP_FAILED)
        return errno;
    mapped->bytes = bytes;
    mapped->member.size = size;
    return 0;
}

static int mapped_resize(struct member *member, uint64_t size)
{
    struct mapped *mapped = (struct mapped *)member;
    unmap(mapped);
    int error = mapped->file->methods->resize(mapped->file, size);
    return error ? error : map(mapped);
}

static void mapped_close(struct member *member)
{
    struct mapped *mapped = (struct mapped *)member;
    unmap(mapped);
    if (mapped->descriptor >= 0)
        close(mapped->descriptor);
    member_release(mapped->file);
    free(mapped);
}

static int open_and_map(struct mapped *mapped, const char *path)
{
    int error = member_open_file(path, MEMBER_CREATE, &mapped->file);
    if (error)
        return error;
    if (!mapped->file->methods->resize)
        return ENOTSUP; /* a device, which nobody has given to us */
    mapped->descriptor = open(path, O_RDONLY | O_CLOEXEC);
    return mapped->descriptor < 0 ? errno : map(mapped);
}

int member_open_mapped(const char *path, struct member **member)
{
    static const struct member_methods methods = {
        .read = mapped_read,
        .write = mapped_write,
        .flush = mapped_flush,
        .resize = mapped_resize,
        .close = mapped_close,
    };
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, catch_bus_errors);

    struct mapped *mapped = malloc(sizeof *mapped);
    if (!mapped)
        return ENOMEM;
    *mapped = (struct mapped){.member = {&methods, 0, 1}, .descriptor = -1};
    int error = open_and_map(mapped, path);
    if (error)
        mapped_close(&mapped->member);
    else
        *member = &mapped->member;
    return error;
}
