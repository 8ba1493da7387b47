#include "proxy/log/log.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "proxy/log/counters.h"
#include "proxy/log/line.h"

enum {
    MESSAGE_MAX = 2048,
    QUEUE_SIZE = 256 * 1024,
};

static pthread_mutex_t lock =
    PTHREAD_MUTEX_INITIALIZER; /* never held across a write that may wait */
static struct log_writer *writer;
static int errors_fd = -1;
static bool stalled; /* standard error takes no more, so a direct write would hang */

bool log_start(void)
{
    struct log_writer_options options = {.fd = STDERR_FILENO, .queue_size = QUEUE_SIZE};
    pthread_mutex_lock(&lock);
    if (!writer)
        writer = log_writer_open(&options);
    bool started = writer != NULL;
    pthread_mutex_unlock(&lock);
    return started;
}

void log_stop(void)
{
    pthread_mutex_lock(&lock);
    struct log_writer *closing = writer;
    writer = NULL;
    stalled |= closing != NULL; /* until it proves otherwise */
    pthread_mutex_unlock(&lock);

    if (closing && log_writer_close(closing)) {
        pthread_mutex_lock(&lock);
        stalled = false;
        pthread_mutex_unlock(&lock);
    }
}

void log_copy_errors(int fd)
{
    pthread_mutex_lock(&lock);
    errors_fd = fd;
    pthread_mutex_unlock(&lock);
}

static void copy_error(const char *message)
{
    pthread_mutex_lock(&lock);
    if (errors_fd >= 0)
        dprintf(errors_fd, "%s\n", message);
    pthread_mutex_unlock(&lock);
}

static void emit(struct str line)
{
    pthread_mutex_lock(&lock);
    bool queued = writer != NULL, may_write = !stalled;
    if (queued)
        log_writer_add(writer, line);
    pthread_mutex_unlock(&lock);
    if (!queued && !(may_write && write(STDERR_FILENO, line.ptr, line.len) == (ssize_t)line.len))
        counter_add(COUNTER_LOG_DROPPED, 1);
}

__attribute__((format(printf, 2, 0))) static void log_line(const char *severity, const char *format,
                                                           va_list arguments)
{
    char message[MESSAGE_MAX];
    vsnprintf(message, sizeof message, format, arguments);
    if (strcmp(severity, "error") == 0)
        copy_error(message);

    struct log_line line;
    struct tm utc;
    time_t now = time(NULL);
    line.len = strftime(line.text, sizeof line.text, "%Y-%m-%dT%H:%M:%SZ ", gmtime_r(&now, &utc));
    log_line_add(&line, str_of(severity));
    log_line_add(&line, STR(": "));
    log_line_add_sentence(&line, str_of(message));
    emit(log_line_end(&line));
}

void log_notice(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    log_line("notice", format, arguments);
    va_end(arguments);
}

void log_warning(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    log_line("warning", format, arguments);
    va_end(arguments);
}

void log_error(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    log_line("error", format, arguments);
    va_end(arguments);
}
