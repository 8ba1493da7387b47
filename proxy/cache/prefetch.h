/* One URL, fetched for no other reason than to have it cached. For its loop's thread only. */
#pragma once

#include "proxy/cache/exchange/exchange.h"

enum {
    PREFETCH_REDIRECTS_MAX = 5
};

enum prefetch_result {
    PREFETCH_RUNNING,
    PREFETCH_STORED,
    PREFETCH_CACHED, /* it was there already, and still good */
    PREFETCH_UNCACHEABLE,
    PREFETCH_FAILED,
};

/* Zeroed but for the first three members before it is started. */
struct prefetch {
    struct cache_loop *cache_loop;
    struct task *task; /* is posted when it can go on */
    enum clearance clearance;

    enum prefetch_result result;
    uint64_t length, done;  /* bytes of the body; the length is 0 while it is unknown */
    enum unstored unstored; /* for PREFETCH_UNCACHEABLE */
    struct problem problem; /* for PREFETCH_FAILED */
    struct buf key;         /* of the URL at the end of the redirects */

    /* Private. */
    struct request *request;
    struct exchange *exchange;
    struct buf redirect;
    struct purge_stamp purge_stamp;
    unsigned redirects;
    bool has_digest;
};

void prefetch_start(struct prefetch *prefetch, struct str url);

/* Returns whether it has its result. */
bool prefetch_advance(struct prefetch *prefetch);

/* Breaks it off if it is still running. */
void prefetch_free(struct prefetch *prefetch);
