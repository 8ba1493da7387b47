/* Work that libcurl does on the loop, over a socket that was connected for it: TLS, SOCKS, FTP. */
#pragma once

#include "proxy/event/multi.h"
#include "proxy/origin/pool.h"
#include "proxy/origin/route.h"

/* Zeroed at first. It must not be moved. */
struct transfer {
    struct multi_job job;

    /* Called for any socket after the first. Without it, libcurl gets no other. */
    bool (*may_connect)(struct transfer *transfer, const struct address *address);

    /* Private. */
    const struct upstream *upstream;
    struct trust *trust;
    CURLSH *share;
    struct curl_slist *next_hop;
    int first_fd; /* -1 once libcurl has taken it */
};

/*
 * Prepares a handle that goes the route's way, and takes the socket of `next_hop` over. The caller
 * sets the URL and starts the job. Returns false if memory is short; transfer_close is due either
 * way.
 */
bool transfer_open(struct transfer *transfer, struct multi *multi, const struct route *route,
                   struct connection *next_hop, struct task *waiter);

/* Says why it failed. */
void transfer_blame(const struct transfer *transfer, const struct route *route,
                    struct problem *problem);

void transfer_close(struct transfer *transfer);
