#include "proxy/cluster/protocol/fencing.h"

#include <stdlib.h>

static int latest_first(const void *a, const void *b)
{
    int64_t first = *(const int64_t *)a, second = *(const int64_t *)b;
    return (first < second) - (first > second);
}

/* When more than half of the present nodes, itself included, last counted this one in. */
static int64_t majority_time(const struct hash_ring *ring, const int64_t *recognised_at,
                             int64_t now)
{
    if (ring->self >= ring->present_count)
        return 0;
    int64_t times[NODES_PRESENT_MAX];
    memcpy(times, recognised_at, ring->present_count * sizeof *times);
    times[ring->self] = now;
    qsort(times, ring->present_count, sizeof *times, latest_first);
    return times[ring->present_count / 2];
}

int64_t fencing_review(struct fencing *fencing, const struct hash_ring *ring,
                       const struct fencing_evidence *evidence, int64_t now)
{
    int64_t majority = majority_time(ring, evidence->recognised_at, now);
    int64_t backed_until = majority > 0 ? majority + fencing->timeout : 0;
    if (now >= fencing->backed_until)
        fencing->backed_since = now;
    fencing->backed_until = backed_until;

    bool is_proven = now < fencing->serves_until || now >= fencing->backed_since + fencing->grace;
    if (evidence->member_until == 0 || evidence->has_unread_handoffs)
        fencing->serves_until = 0;
    else if (is_proven && backed_until > evidence->member_until)
        fencing->serves_until = backed_until;
    else
        fencing->serves_until = evidence->member_until;
    return fencing->serves_until;
}
