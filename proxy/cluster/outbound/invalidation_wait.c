#include "proxy/cluster/outbound/invalidation_wait.h"

struct dispatched {
    struct dispatched *earlier;
    struct receipt receipt;
    uint64_t *purged;
};

typedef void notices_fn(struct notices *notices, struct notice notice, const struct seat *seat,
                        struct receipt *receipt);

static void enter(struct dispatch *dispatch, struct notice notice, uint64_t *purged, notices_fn *fn)
{
    struct cluster *cluster = dispatch->home ? dispatch->home->cluster : NULL;
    if (!cluster)
        return;
    struct dispatched *dispatched = calloc(1, sizeof *dispatched);
    if (dispatched) {
        dispatched->earlier = dispatch->latest;
        dispatched->receipt.task = dispatch->task;
        dispatched->purged = purged;
        dispatch->latest = dispatched;
    }
    struct seat seat = cluster_loop_seat(dispatch->home, notice.text);
    /* A node that is cut off can't know who has taken its place. */
    dispatch->has_failed |=
        !dispatched || (seat.place == SEAT_VACANT && seat.manager == seat.view->ring->self);
    fn(&cluster->notices, notice, &seat, dispatched ? &dispatched->receipt : NULL);
    seat_release(&seat);
}

void dispatch_add(struct dispatch *dispatch, struct notice notice, uint64_t *purged)
{
    enter(dispatch, notice, purged, notices_add);
}

void dispatch_follow(struct dispatch *dispatch, struct notice notice, uint64_t *purged)
{
    enter(dispatch, notice, purged, notices_follow);
}

enum progress dispatch_progress(const struct dispatch *dispatch)
{
    bool has_failed = dispatch->has_failed;
    for (const struct dispatched *each = dispatch->latest; each; each = each->earlier) {
        uint64_t purged;
        enum progress progress =
            notices_check(&dispatch->home->cluster->notices, &each->receipt, &purged);
        if (progress == PROGRESS_WAITING)
            return progress;
        has_failed |= progress == PROGRESS_FAILED;
    }
    return has_failed ? PROGRESS_FAILED : PROGRESS_DONE;
}

void dispatch_end(struct dispatch *dispatch)
{
    for (struct dispatched *each; (each = dispatch->latest); free(each)) {
        notices_leave(&dispatch->home->cluster->notices, &each->receipt);
        if (each->purged)
            *each->purged += each->receipt.purged;
        dispatch->latest = each->earlier;
    }
}
