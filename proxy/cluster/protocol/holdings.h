/*
 * A holder's side of consistency: which of the copies and tokens that it was granted still count.
 * Each bears a stamp from one counter, and an invalidation voids all earlier stamps of its object,
 * in a fixed table by id. A collision can void a good copy, but never keep a bad one.
 *
 * It does no I/O and no locking, and times are the caller's. holdings_check_stamp may run beside
 * the rest.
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
struct holder_snapshot {
    struct set_position set_position; /* goes with the request */
    int64_t time;
    uint64_t stamp;
};

struct holder_snapshot holdings_snapshot(const struct holdings *holdings, size_t manager,
                                         int64_t now);

struct set_update_effect {
    size_t invalidations; /* that were new */
    bool has_overflowed;  /* some were lost, so everything was dropped */
};

/*
 * Drops what the set update says. The lease runs from the snapshot of the request that it answers,
 * since a reply may be any age. That is NULL for an update that came unasked, which renews
 * nothing.
 */
struct set_update_effect holdings_read_set_update(struct holdings *holdings, size_t manager,
                                                  const struct set_update *set_update,
                                                  const struct holder_snapshot *snapshot);

/*
 * The stamp for what was granted after an update that ended at `end`; or 0 if that is void already.
 */
uint64_t holdings_accept(struct holdings *holdings, size_t manager, uint64_t object,
                         struct set_position end, const struct holder_snapshot *snapshot);

enum stamp_validity {
    STAMP_VALID,
    STAMP_SUSPENDED, /* the lease has run out, but the next set update may bring it back */
    STAMP_VOID,
};

enum stamp_validity holdings_check_stamp(const struct holdings *holdings, size_t manager,
                                         uint64_t object, uint64_t stamp, int64_t now);
