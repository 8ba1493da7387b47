/* Starting the block cache, and replaying L1 after a crash. */
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "storage/store/internal.h"

/* A start must be quick. Renewals that are not replayed in this time are lost, as with L1. */
enum {
    SCAN_MS_MAX = 1000,
    REPLAY_MS_MAX = 1500,
};

bool store_open_caches(struct store *store, const struct root *found)
{
    if (!blocks_open(&store->blocks, store->platform, &store->options.cache))
        return false;
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/blocks.l1", store->state_dir);
    const struct epoch *crashed =
        found && !found->is_clean ? &found->epochs[found->epoch_count - 1] : NULL;
    int error = blocks_open_l1(&store->blocks, path, crashed, store_now(store) + SCAN_MS_MAX);
    if (error)
        store_report(store, STORE_WARNING,
                     "the block cache does without L1, as %s can't be used: %s", path,
                     strerror(error));
    return true;
}

void store_replay_l1(struct store *store)
{
    uint64_t deadline = store_now(store) + REPLAY_MS_MAX;
    while (!store->is_failed && blocks_destage_due(&store->blocks) == 0 &&
           store_now(store) < deadline)
        commit_run(store, COMMIT_OPENING);
    blocks_drop_leftovers(&store->blocks);
}
