/* Runs libcurl's transfers on a loop. For that loop's thread only. */
#pragma once

#include <curl/curl.h>

#include "proxy/event/loop.h"

struct multi *multi_new(struct loop *loop); /* NULL if memory or files are short */
void multi_free(struct multi *multi);       /* after every job; accepts NULL */

/* One easy handle. Zeroed at first, but for `open_socket`. It must not be moved. */
struct multi_job {
    CURL *handle;
    bool is_done;
    CURLcode result;

    /* Optional. Returns a socket, which may be connected already, or -1 to refuse the address. */
    int (*open_socket)(struct multi_job *job, const struct sockaddr *address);
    int latest_fd;

    /* Private. */
    struct multi *multi;
    struct task *waiter;
};

/* Makes the handle. Returns false if memory is short; multi_job_close is due either way. */
bool multi_job_open(struct multi_job *job, struct multi *multi, struct task *waiter);

/* Starts it, or starts it again. The waiter is posted when it is done. */
void multi_job_start(struct multi_job *job);

/*
 * Stops or resumes a download by not running libcurl, whose own pausing can lose bytes. The job
 * must have its multi to itself.
 */
void multi_job_hold(struct multi_job *job, bool holds);

void multi_job_close(struct multi_job *job);
