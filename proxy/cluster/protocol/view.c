#include "proxy/cluster/protocol/view.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/hash.h"
#include "proxy/log/counters.h"

enum {
    STAMP_BITS_PER_VIEW = 44
};

struct view *view_new(const struct config *config, const struct node *nodes, size_t count,
                      size_t self, uint64_t edition)
{
    struct view *view = calloc(1, sizeof *view);
    if (!view)
        return NULL;
    atomic_init(&view->references, 1);
    pthread_mutex_init(&view->lock, NULL);
    view->config = config;
    if ((view->ring = hash_ring_new(nodes, count, self))) {
        size_t present = view->ring->present_count;
        view->directory = directory_new(present, config->cluster.max_copies, random_number() | 1);
        view->holdings =
            holdings_new(present, (int64_t)config->cluster.lease, edition << STAMP_BITS_PER_VIEW);
        for (size_t i = 0; i < present; i++)
            view->heard_at[i] = clock_lease(); /* each gets the benefit of the doubt */
    }
    if (view->directory && view->holdings)
        return view;
    view_release(view);
    return NULL;
}

struct view *view_hold(struct view *view)
{
    if (view)
        atomic_fetch_add_explicit(&view->references, 1, memory_order_relaxed);
    return view;
}

void view_release(struct view *view)
{
    if (!view || atomic_fetch_sub_explicit(&view->references, 1, memory_order_acq_rel) != 1)
        return;
    pthread_mutex_destroy(&view->lock);
    free(view->holdings);
    free(view->directory);
    free(view->ring);
    free(view);
}

bool view_is_in_touch(const struct view *view, size_t node)
{
    return node < view->ring->present_count &&
           clock_lease() < view->heard_at[node] + (int64_t)view->config->cluster.timeout;
}

struct directory *view_lock(struct view *view)
{
    pthread_mutex_lock(&view->lock);
    return view->directory;
}

void view_unlock(struct view *view)
{
    pthread_mutex_unlock(&view->lock);
}

struct holder_snapshot view_snapshot(struct view *view, size_t manager)
{
    int64_t now = clock_lease();
    view_lock(view);
    struct holder_snapshot snapshot = holdings_snapshot(view->holdings, manager, now);
    view_unlock(view);
    return snapshot;
}

void view_read_set_update(struct view *view, size_t manager, const struct set_update *set_update,
                          const struct holder_snapshot *snapshot)
{
    view_lock(view);
    struct set_update_effect effect =
        holdings_read_set_update(view->holdings, manager, set_update, snapshot);
    /* A node of a later era knows of a join that may have taken objects from this one. */
    bool recognises = set_update->end.session != 0 && set_update->era <= view->ring->era;
    if (snapshot && recognises && snapshot->time > view->recognised_at[manager])
        view->recognised_at[manager] = snapshot->time;
    view_unlock(view);
    if (snapshot)
        view->heard_at[manager] = clock_lease();
    counter_add(COUNTER_CLUSTER_INVALIDATIONS, (int64_t)effect.invalidations);
    counter_add(COUNTER_CLUSTER_OVERFLOWS, effect.has_overflowed);
}

uint64_t view_accept(struct view *view, size_t manager, uint64_t object, struct set_position end,
                     const struct holder_snapshot *snapshot)
{
    view_lock(view);
    uint64_t stamp = holdings_accept(view->holdings, manager, object, end, snapshot);
    view_unlock(view);
    return stamp;
}

enum stamp_validity view_check_stamp(const struct view *view, size_t manager, uint64_t object,
                                     uint64_t stamp)
{
    return holdings_check_stamp(view->holdings, manager, object, stamp, clock_lease());
}
