/* How long each member takes, and which are late, stalled or slow: see struct diskq_pace. */
#include "storage/diskq/internal.h"

#include "base/numbers.h"

enum {
    LATE_MS = 100,
    LATE_FACTOR = 4, /* times the worst of the other members */
    LATE_HOLD_MS = 5000,
    STALL_MS = 750,
    STALL_HOLD_MS = 2000,
    SLOW_AFTER_MS = 5000,    /* spent in late or stalled requests... */
    SLOW_STEP_MS_MAX = 1000, /* ...of which one pause of the whole process can't make much */
    SLOW_HOLD_MS = 15000,
    CONGESTED_WRITE_MS = 100,
    CONGESTED_PIECE_MS = 25,
    CONTENDED_HOLD_MS = 5000,
    SLOW_DIRECT_MS = 50,
    DIRECT_PAUSE_MS = 500,
    REVIEW_MS = 25,
    IDLE_REVIEW_MS = 1000,
};

static bool is_late(const struct diskq *queue, unsigned lane, uint64_t delay_ms)
{
    if (delay_ms < LATE_MS)
        return false;
    bool has_others = false;
    for (unsigned other = 0; other < STORE_MEMBERS_MAX; other++) {
        if (other == lane || queue->lanes[other].state != STORE_MEMBER_ONLINE)
            continue;
        if (delay_ms < LATE_FACTOR * queue->lanes[other].pace.worst_ms)
            return false;
        has_others = true;
    }
    return has_others;
}

static void note_contention(struct lane_pace *pace, const struct disk_request *request,
                            uint64_t delay_ms, uint64_t now)
{
    const struct disk_worker *worker = request->worker;
    if (request->operation == DISK_READ && worker->run_length == 0)
        pace->read_until_ms = now + CONTENDED_HOLD_MS;
    if (request->operation != DISK_WRITE)
        return;
    if (delay_ms >= (worker->is_lone_piece ? CONGESTED_PIECE_MS : CONGESTED_WRITE_MS))
        pace->congested_until_ms = now + CONTENDED_HOLD_MS;
    if (worker->copy.is_uncached && delay_ms >= SLOW_DIRECT_MS)
        pace->no_direct_until_ms = now + DIRECT_PAUSE_MS;
    if (worker->is_lone_piece && delay_ms >= STALL_MS)
        pace->no_pieces_until_ms = now + SLOW_HOLD_MS;
}

bool pace_is_contended(const struct disk_lane *lane, uint64_t now)
{
    const struct lane_pace *pace = &lane->pace;
    return now < pace->read_until_ms && now < pace->congested_until_ms &&
           now >= pace->no_pieces_until_ms;
}

bool pace_allows_direct(const struct disk_lane *lane, uint64_t now)
{
    return now >= lane->pace.no_direct_until_ms;
}

void pace_note(struct diskq *queue, const struct disk_request *request, uint64_t now)
{
    if (request->operation == DISK_FLUSH || request->lane >= STORE_MEMBERS_MAX)
        return;
    struct lane_pace *pace = &queue->lanes[request->lane].pace;
    uint64_t delay = u64_excess(now, request->started_ms);
    note_contention(pace, request, delay, now);
    if (delay >= pace->worst_ms || now >= pace->worst_until_ms) {
        pace->worst_ms = delay;
        pace->worst_until_ms = now + LATE_HOLD_MS;
    }
    pace->was_quick = delay < LATE_MS;
    if (delay < STALL_MS && !is_late(queue, request->lane, delay))
        return;
    pace->worst_until_ms = now + LATE_HOLD_MS;
    pace->slow_ms += u64_min(u64_min(delay, now - pace->last_slow_ms), SLOW_STEP_MS_MAX);
    pace->last_slow_ms = now;
    if (delay >= STALL_MS && request->operation == DISK_READ)
        pace->stalled_until_ms = now + STALL_HOLD_MS;
}

/* An idle member stays slow, as nothing says that it has recovered. */
static void review_lane(struct diskq *queue, struct disk_lane *lane, uint64_t now)
{
    struct lane_pace *pace = &lane->pace;
    if (now >= pace->worst_until_ms)
        pace->worst_ms = 0;
    if (now >= pace->last_slow_ms + SLOW_HOLD_MS &&
        (pace->was_quick || pace->slow_ms < SLOW_AFTER_MS))
        pace->slow_ms = 0;
    LIST_EACH (node, &lane->active)
        pace_note(queue, CONTAINER_OF(node, struct disk_request, link), now);
}

bool pace_review(struct diskq *queue, uint64_t now)
{
    if (now < queue->reviewed_ms + REVIEW_MS)
        return false;
    queue->reviewed_ms = now;
    for (unsigned i = 0; i < STORE_MEMBERS_MAX; i++)
        review_lane(queue, &queue->lanes[i], now);

    uint32_t late = 0, stalled = 0, slow = 0;
    for (unsigned i = 0; i < STORE_MEMBERS_MAX; i++) {
        const struct disk_lane *lane = &queue->lanes[i];
        if (lane->state != STORE_MEMBER_ONLINE && lane->state != STORE_MEMBER_REBUILDING)
            continue;
        late |= (uint32_t)is_late(queue, i, lane->pace.worst_ms) << i;
        stalled |= (uint32_t)(now < lane->pace.stalled_until_ms) << i;
        slow |= (uint32_t)(lane->pace.slow_ms >= SLOW_AFTER_MS) << i;
    }
    queue->pace.late = late;
    queue->pace.stalled = stalled;
    queue->pace.slow = slow;
    return true;
}

uint64_t pace_next_review(const struct diskq *queue)
{
    if (queue->busy_workers > 0 || queue->pace.stalled)
        return queue->reviewed_ms + REVIEW_MS;
    return queue->pace.late || queue->pace.slow ? queue->reviewed_ms + IDLE_REVIEW_MS : TIME_NEVER;
}

const struct diskq_pace *diskq_pace(const struct diskq *queue)
{
    return &queue->pace;
}
