/*
 * A holder's side of consistency: which of the copies and tokens that it was granted still count.
 * Each bears a stamp from one counter, and an invalidation voids all earlier stamps of its object,
 * in a fixed table by id. A collision can void a good copy, but never keep a bad one.
 *
 * It does no I/O and no locking, and times are the caller's. holdings_honour may run beside the
 * rest.
 */
#pragma once

#include "proxy/cluster/protocol/set_update.h"

struct holdings;

/*
 * Its stamps lie above `first_stamp`, which must be above all those of earlier holdings. Returns
 * NULL if memory is short; free() frees it.
 */
struct holdings *holdings_new(size_t node_count, int64_t lease, uint64_t first_stamp);

/* The holder's state as a request to a manager leaves. */
struct departure {
    struct bookmark bookmark; /* goes with the request */
    int64_t time;
    uint64_t stamp;
};

struct departure holdings_depart(const struct holdings *holdings, size_t manager, int64_t now);

struct news_effect {
    size_t invalidations; /* that were new */
    bool has_overflowed;  /* some were lost, so everything was dropped */
};

/*
 * Drops what the news says. The lease runs from the departure of the request that it answers, since
 * a reply may be any age. That is NULL for news that came unasked, which renews nothing.
 */
struct news_effect holdings_read_news(struct holdings *holdings, size_t manager,
                                      const struct news *news, const struct departure *departure);

/* The stamp for what was granted after news that ended at `end`; or 0 if that is void already. */
uint64_t holdings_accept(struct holdings *holdings, size_t manager, uint64_t object,
                         struct bookmark end, const struct departure *departure);

enum honour {
    HONOURED,
    SUSPENDED, /* the lease has run out, but the next news may bring it back */
    VOID,
};

enum honour holdings_honour(const struct holdings *holdings, size_t manager, uint64_t object,
                            uint64_t stamp, int64_t now);
