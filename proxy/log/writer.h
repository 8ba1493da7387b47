/*
 * Writes lines to a file or a pipe from a thread of its own. When that falls behind, lines are
 * dropped and counted in COUNTER_LOG_DROPPED: no caller ever waits for it.
 */
#pragma once

#include "base/str.h"

enum {
    LOG_LINE_MAX = 16 * 1024,
    LOG_CLOSE_WAIT_MS = 1000,
};

struct log_writer_options {
    const char *path;  /* a file to append to, or NULL to use `fd` */
    int fd;            /* is duplicated, and stays the caller's */
    size_t queue_size; /* bytes; a power of two */

    /* Called on the writer's thread when writing or reopening begins to fail. May be NULL. */
    void (*on_failure)(const char *verb, int error);
};

struct log_writer;

/* Returns NULL and sets errno on failure. */
struct log_writer *log_writer_open(const struct log_writer_options *options);

/* From any thread. The line ends in a newline, and is at most LOG_LINE_MAX bytes long. */
void log_writer_add(struct log_writer *writer, struct str line);

/* From any thread. Has the path opened anew; if that fails, the old file stays in use. */
void log_writer_reopen(struct log_writer *writer);

/*
 * Writes what is queued, once nobody adds any more. Returns false if that took longer than
 * LOG_CLOSE_WAIT_MS, and leaves the thread behind to finish if it can.
 */
bool log_writer_close(struct log_writer *writer);
