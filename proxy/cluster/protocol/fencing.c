#include "proxy/cluster/protocol/fencing.h"

#include <stdlib.h>

static int latest_first(const void *a, const void *b)
{
    int64_t first = *(const int64_t *)a, second = *(const int64_t *)b;
    return (first < second) - (first > second);
}

/* When more than half of the present nodes, itself included, last counted this one in. */
static int64_t majority_time(const struct ring *ring, const int64_t *recognised_at, int64_t now)
{
    if (ring->self >= ring->present_count)
        return 0;
    int64_t times[NODES_PRESENT_MAX];
    memcpy(times, recognised_at, ring->present_count * sizeof *times);
    times[ring->self] = now;
    qsort(times, ring->present_count, sizeof *times, latest_first);
    return times[ring->present_count / 2];
}

int64_t standing_review(struct standing *standing, const struct ring *ring,
                        const struct evidence *evidence, int64_t now)
{
    int64_t majority = majority_time(ring, evidence->recognised_at, now);
    int64_t backed_until = majority > 0 ? majority + standing->timeout : 0;
    if (now >= standing->backed_until)
        standing->backed_since = now;
    standing->backed_until = backed_until;

    bool is_proven =
        now < standing->serves_until || now >= standing->backed_since + standing->probation;
    if (evidence->member_until == 0 || evidence->has_unread_mail)
        standing->serves_until = 0;
    else if (is_proven && backed_until > evidence->member_until)
        standing->serves_until = backed_until;
    else
        standing->serves_until = evidence->member_until;
    return standing->serves_until;
}
