/* Finds one entry: in memory at once, or else by a read of the store. For one loop's thread. */
#pragma once

#include "proxy/cache/objects/catalog.h"
#include "proxy/event/loop.h"

struct disk_read;

/* A zeroed lookup is idle. It must not be moved while it waits. */
struct lookup {
    struct span part; /* the caller's: if not empty, a disk read gives only this of the body */
    bool from_disk;
    bool has_given_up; /* the miss is of an entry that the disks were too slow to give */
    unsigned changes;  /* the key's count from before it was looked for */

    /* Private. */
    struct disk_read *read;
    struct entry *found;
    struct task *waiter;
};

enum lookup_flag {
    LOOKUP_KEEP = 1,         /* what is read from disk is kept in memory */
    LOOKUP_MAY_UPDATE = 2,   /* it is likely to be revalidated */
    LOOKUP_QUIET = 4,        /* it does not count as a use */
    LOOKUP_REMOTE = 8,       /* the use is another node's */
    LOOKUP_MAY_GIVE_UP = 16, /* the origin can be asked if the disks are too slow */
    LOOKUP_NO_REUSE = 32,    /* it is a use for the memory cache, but no hit for the store */
};

/*
 * Returns false while the disk is being read: call again, for the same key, once `waiter` has been
 * posted. Otherwise `*entry` is a reference, or NULL for a miss, and the lookup is idle again.
 */
bool lookup_find(struct lookup *lookup, struct catalog *catalog, struct key key, unsigned flags,
                 struct task *waiter, struct entry **entry);

/* Tells the store of a hit after all, on an entry that was found with LOOKUP_NO_REUSE. */
void lookup_count_hit(struct catalog *catalog, struct entry *entry, struct loop *loop);

void lookup_cancel(struct lookup *lookup);

static inline bool lookup_is_idle(const struct lookup *lookup)
{
    return !lookup->waiter;
}
