#include "proxy/cluster/outbound/invalidation_wait.h"

struct awaited_invalidation {
    struct awaited_invalidation *earlier;
    struct invalidation_waiter waiter;
    uint64_t *purged;
};

typedef void enqueue_fn(struct invalidation_queue *queue, struct invalidation invalidation,
                        const struct owner *owner, struct invalidation_waiter *waiter);

static void enter(struct invalidation_wait *wait, struct invalidation invalidation,
                  uint64_t *purged, enqueue_fn *fn)
{
    if (!wait->cluster_loop)
        return;
    struct awaited_invalidation *awaited = calloc(1, sizeof *awaited);
    if (awaited) {
        awaited->earlier = wait->latest;
        awaited->waiter.task = wait->task;
        awaited->purged = purged;
        wait->latest = awaited;
    }
    struct owner owner = cluster_loop_owner(wait->cluster_loop, invalidation.text);
    /* A node that is cut off can't know who has taken its place. */
    wait->has_failed |=
        !awaited || (owner.place == OWNER_UNAVAILABLE && owner.manager == owner.view->ring->self);
    fn(&wait->cluster_loop->cluster->invalidations, invalidation, &owner,
       awaited ? &awaited->waiter : NULL);
    owner_release(&owner);
}

void invalidation_wait_add(struct invalidation_wait *wait, struct invalidation invalidation,
                           uint64_t *purged)
{
    enter(wait, invalidation, purged, invalidation_queue_add);
}

void invalidation_wait_follow(struct invalidation_wait *wait, struct invalidation invalidation,
                              uint64_t *purged)
{
    enter(wait, invalidation, purged, invalidation_queue_follow);
}

enum progress invalidation_wait_progress(const struct invalidation_wait *wait)
{
    bool has_failed = wait->has_failed;
    for (const struct awaited_invalidation *each = wait->latest; each; each = each->earlier) {
        uint64_t purged;
        enum progress progress = invalidation_queue_check(
            &wait->cluster_loop->cluster->invalidations, &each->waiter, &purged);
        if (progress == PROGRESS_WAITING)
            return progress;
        has_failed |= progress == PROGRESS_FAILED;
    }
    return has_failed ? PROGRESS_FAILED : PROGRESS_DONE;
}

void invalidation_wait_end(struct invalidation_wait *wait)
{
    for (struct awaited_invalidation *each; (each = wait->latest); free(each)) {
        invalidation_queue_leave(&wait->cluster_loop->cluster->invalidations, &each->waiter);
        if (each->purged)
            *each->purged += each->waiter.purged;
        wait->latest = each->earlier;
    }
}
