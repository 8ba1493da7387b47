/* One HTTP POST to one of etcd's URLs, through libcurl. */
#pragma once

#include "base/progress.h"
#include "proxy/cluster/etcd/fault.h"
#include "proxy/config/config.h"
#include "proxy/event/multi.h"

enum {
    ETCD_REPLY_MAX = 16 * 1024 * 1024 /* twice a full page of handoffs with the longest roster */
};

struct etcd_post_request {
    const struct config *config;
    const char *url, *method;
    const char *token; /* or NULL */
    const char *body;  /* it outlives the post */
    uint64_t timeout;  /* for all of it or, for a stream, for the connection */
    bool is_stream;
    struct task *waiter; /* is posted at the end, and whenever more of a stream has come */
};

/* A zeroed one is idle. It must not be moved. */
struct etcd_post {
    struct buf received; /* the reader of a stream drops what it has used */

    /* After etcd_post_finish. */
    long status;
    struct address local, remote;
    struct etcd_fault fault;

    /* Private. */
    struct etcd_post_request request;
    struct multi_job job;
    struct curl_slist *fields;
    char detail[CURL_ERROR_SIZE];
};

void etcd_post_start(struct etcd_post *post, struct multi *multi,
                     const struct etcd_post_request *request);

/* DONE with any HTTP status. */
enum progress etcd_post_progress(const struct etcd_post *post);

/* Once it is no longer waiting. */
void etcd_post_finish(struct etcd_post *post);

/* At any time. Leaves it idle. */
void etcd_post_end(struct etcd_post *post);
