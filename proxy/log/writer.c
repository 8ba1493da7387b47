#include "proxy/log/writer.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "proxy/log/counters.h"
#include "proxy/log/line_queue.h"

enum {
    BATCH_SIZE = 64 * 1024,
    GATHER_MS = 10, /* after a write, so that a busy log costs no wake-up per line */
    CLOSE_POLL_MS = 2,
};

struct log_writer {
    struct line_queue *queue;
    pthread_t thread;
    sem_t wakeup;
    atomic_bool asleep, must_reopen, must_stop;
    atomic_bool half_released; /* by the thread or by the owner: the second one frees it */

    /* The thread's own. */
    char *path;
    int fd;
    void (*on_failure)(const char *verb, int error);
    bool failing;
    bool mid_line; /* a failed write left part of a line behind */
    char batch[BATCH_SIZE];
};

static void writer_free(struct log_writer *writer)
{
    if (writer->fd >= 0)
        close(writer->fd);
    sem_destroy(&writer->wakeup);
    line_queue_free(writer->queue);
    free(writer->path);
    free(writer);
}

/* Without O_NONBLOCK, opening a FIFO would wait for a reader. */
static int open_for_append(const char *path)
{
    return open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, 0640);
}

static void reopen(struct log_writer *writer)
{
    int fd = open_for_append(writer->path);
    if (fd < 0) {
        if (writer->on_failure)
            writer->on_failure("reopen", errno);
        return;
    }
    close(writer->fd);
    writer->fd = fd;
}

/* Leaves in `text` what could not be written, and returns the error or 0. */
static int write_text(struct log_writer *writer, struct str *text)
{
    while (text->len > 0) {
        ssize_t written = write(writer->fd, text->ptr, text->len);
        if (written > 0) {
            writer->mid_line = text->ptr[written - 1] != '\n';
            *text = str_skip(*text, (size_t)written);
        } else if (written == 0) {
            return EIO;
        } else if (errno == EAGAIN) {
            poll(&(struct pollfd){.fd = writer->fd, .events = POLLOUT}, 1, -1);
        } else if (errno != EINTR) {
            return errno;
        }
    }
    return 0;
}

static void write_lines(struct log_writer *writer, struct str lines)
{
    struct str log_line_end = writer->mid_line ? STR("\n") : STR("");
    int error = write_text(writer, &log_line_end);
    if (!error)
        error = write_text(writer, &lines);
    for (; lines.len > 0; str_cut(&lines, '\n'))
        counter_add(COUNTER_LOG_DROPPED, 1);
    if (error && !writer->failing && writer->on_failure)
        writer->on_failure("write", error);
    writer->failing = error != 0;
}

/* Returns whether there was anything to write. */
static bool drain(struct log_writer *writer)
{
    bool wrote = false;
    size_t size;
    do {
        size = line_queue_pop(writer->queue, writer->batch, sizeof writer->batch);
        if (atomic_exchange(&writer->must_reopen, false))
            reopen(writer);
        if (size > 0)
            write_lines(writer, (struct str){writer->batch, size});
        wrote |= size > 0;
    } while (size > BATCH_SIZE - LOG_LINE_MAX);
    return wrote;
}

/* Whoever adds a line either sees `asleep`, or has added it before the queue is looked at. */
static void sleep_until_needed(struct log_writer *writer)
{
    atomic_store(&writer->asleep, true);
    if (line_queue_is_empty(writer->queue))
        sem_wait(&writer->wakeup);
    atomic_store(&writer->asleep, false);
}

static void *run(void *argument)
{
    struct log_writer *writer = argument;
    pthread_setname_np(pthread_self(), "log");
    while (!atomic_load(&writer->must_stop)) {
        if (drain(writer))
            poll(NULL, 0, GATHER_MS);
        else
            sleep_until_needed(writer);
    }
    drain(writer);
    if (atomic_exchange(&writer->half_released, true))
        writer_free(writer);
    return NULL;
}

/* With every signal blocked, a closed pipe or a limit on file size is an error like any other. */
static int start_thread(struct log_writer *writer)
{
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = pthread_create(&writer->thread, NULL, run, writer);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return error;
}

static int writer_init(struct log_writer *writer, const struct log_writer_options *options)
{
    sem_init(&writer->wakeup, 0, 0);
    writer->fd = -1;
    writer->on_failure = options->on_failure;
    writer->queue = line_queue_new(options->queue_size);
    if (!writer->queue || (options->path && !(writer->path = strdup(options->path))))
        return ENOMEM;
    writer->fd =
        options->path ? open_for_append(options->path) : fcntl(options->fd, F_DUPFD_CLOEXEC, 0);
    return writer->fd < 0 ? errno : start_thread(writer);
}

struct log_writer *log_writer_open(const struct log_writer_options *options)
{
    struct log_writer *writer = calloc(1, sizeof *writer);
    if (!writer)
        return NULL;
    int error = writer_init(writer, options);
    if (error) {
        writer_free(writer);
        errno = error;
        return NULL;
    }
    return writer;
}

void log_writer_add(struct log_writer *writer, struct str line)
{
    if (line.len > LOG_LINE_MAX || !line_queue_push(writer->queue, line))
        counter_add(COUNTER_LOG_DROPPED, 1);
    else if (atomic_load(&writer->asleep) && atomic_exchange(&writer->asleep, false))
        sem_post(&writer->wakeup);
}

void log_writer_reopen(struct log_writer *writer)
{
    if (!writer->path)
        return;
    atomic_store(&writer->must_reopen, true);
    sem_post(&writer->wakeup);
}

bool log_writer_close(struct log_writer *writer)
{
    pthread_t thread = writer->thread;
    atomic_store(&writer->must_stop, true);
    sem_post(&writer->wakeup);

    int64_t deadline = clock_steady() + LOG_CLOSE_WAIT_MS;
    while (!atomic_load(&writer->half_released) && clock_steady() < deadline)
        poll(NULL, 0, CLOSE_POLL_MS);
    if (!atomic_exchange(&writer->half_released, true)) {
        pthread_detach(thread);
        return false;
    }
    pthread_join(thread, NULL);
    writer_free(writer);
    return true;
}
