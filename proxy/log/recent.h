/* Requests as the dashboard shows them, and one loop's latest. For that loop's thread alone. */
#pragma once

#include "proxy/log/access.h"

enum {
    RECENT_MAX = 50,
    SHOWN_METHOD_MAX = 16,
    SHOWN_USER_MAX = 32,
};

/* Its texts are cut to fit. */
struct shown_request {
    struct address client; /* zeroed if it is not to be kept */
    enum outcome outcome;
    enum miss_reason reason;
    int status;
    bool aborted;
    uint64_t bytes_sent, bytes_saved;
    int64_t started_us, seen_us; /* by latency_clock; the second is its end, if it has ended */
    char method[SHOWN_METHOD_MAX + 1], user[SHOWN_USER_MAX + 1], url[SHOWN_URL_MAX + 1];
};

/* The entry must have a request. */
void shown_request_set(struct shown_request *shown, const struct access_entry *entry);

/* Zeroed at first. Hits have a ring of their own, so that they don't crowd the others out. */
struct recent {
    struct recent_ring {
        uint64_t added;
        struct shown_request items[RECENT_MAX]; /* in no order */
    } hits, others;
};

void recent_add(struct recent *recent, const struct access_entry *entry);
void recent_forget_clients(struct recent *recent);

static inline size_t recent_count(const struct recent_ring *ring)
{
    return ring->added < RECENT_MAX ? (size_t)ring->added : RECENT_MAX;
}
