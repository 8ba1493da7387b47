#include "proxy/cache/fill/overlap.h"

#include "proxy/cache/fill/fill.h"
#include "proxy/cache/objects/lookup.h"
#include "proxy/event/timeout.h"
#include "proxy/http/validator.h"
#include "proxy/origin/fetch.h"

enum {
    OVERLAP_MAX = 64 * 1024,
    OVERLAP_MIN = 512,
    SEARCH_SLICES = 16384, /* on either side of the gap */
    REQUESTS_MAX = 3,      /* behind one name, another server than the part's may answer */
};

struct overlap {
    struct cache_loop *cache_loop;
    const struct query *query;
    const struct fetch_plan *plan;
    const struct response *part;
    struct task *task;
    struct timeout deadline;

    struct follower follower;
    uint64_t followed_start;
    struct lookup lookup;
    uint64_t start;      /* of the slice that is being looked up, and then of the sample */
    struct piece sample; /* the cache's bytes */

    struct fetch *fetch;
    unsigned requests;
    struct str unmatched;
};

struct overlap *overlap_new(struct cache_loop *cache_loop, const struct query *query,
                            const struct fetch_plan *plan, const struct response *part,
                            struct task *task)
{
    struct overlap *overlap = malloc(sizeof *overlap);
    if (!overlap)
        return NULL;
    *overlap = (struct overlap){
        .cache_loop = cache_loop, .query = query, .plan = plan, .part = part, .task = task};
    overlap->follower.task = task;
    overlap->followed_start = fill_join_any(cache_loop->cache->fills, query->url,
                                            plan->stored->facts.version, &overlap->follower);
    timeout_start(&overlap->deadline, task, cache_loop->upstream.config->cache.collapse_timeout);
    return overlap;
}

void overlap_free(struct overlap *overlap)
{
    if (!overlap)
        return;
    timeout_stop(&overlap->deadline);
    fill_leave(&overlap->follower);
    lookup_cancel(&overlap->lookup);
    piece_release(&overlap->sample);
    fetch_free(overlap->fetch);
    free(overlap);
}

static struct key slice_key(const struct overlap *overlap, struct key_space *space)
{
    return key_of_slice(space, overlap->plan->stored->facts.version, overlap->start / SLICE_SIZE);
}

/* A start before the object's own has wrapped round, and so lies past its end. */
static bool choose_slice(struct overlap *overlap, uint64_t start)
{
    struct key_space space;
    uint64_t length = overlap->plan->stored->facts.length;
    overlap->start = start;
    return start < length && length - start >= OVERLAP_MIN &&
           catalog_has(&overlap->cache_loop->cache->catalog, slice_key(overlap, &space));
}

static bool choose_nearest_slice(struct overlap *overlap)
{
    struct span gap = overlap->plan->gap;
    for (uint64_t i = 0; i < SEARCH_SLICES; i++) {
        if (choose_slice(overlap, gap.start - (i + 1) * SLICE_SIZE) ||
            choose_slice(overlap, gap.end + i * SLICE_SIZE))
            return true;
    }
    return false;
}

/* Of the bytes in hand, keeps those that are nearest to the gap. */
static enum progress trim_sample(struct overlap *overlap)
{
    struct str *bytes = &overlap->sample.bytes;
    if (overlap->start < overlap->plan->gap.start && bytes->len > OVERLAP_MAX) {
        overlap->start += bytes->len - OVERLAP_MAX;
        *bytes = str_skip(*bytes, bytes->len - OVERLAP_MAX);
    }
    *bytes = str_take(*bytes, OVERLAP_MAX);
    return bytes->len >= OVERLAP_MIN ? PROGRESS_DONE : PROGRESS_FAILED;
}

/* A download that has just begun has no whole slice yet, but its fill has bytes, or soon will. */
static enum progress sample_fill(struct overlap *overlap)
{
    uint64_t version = overlap->plan->stored->facts.version;
    struct piece last = {0};
    if (!overlap->follower.fill)
        return PROGRESS_FAILED;
    overlap->start = overlap->followed_start;
    if (fill_read(&overlap->follower, version, overlap->start + OVERLAP_MIN - 1, &last) ==
        FILL_WAIT)
        return PROGRESS_WAITING;
    piece_release(&last);
    fill_read(&overlap->follower, version, overlap->start, &overlap->sample);
    return trim_sample(overlap);
}

static enum progress take_sample(struct overlap *overlap)
{
    struct cache *cache = overlap->cache_loop->cache;
    if (lookup_is_idle(&overlap->lookup) && !choose_nearest_slice(overlap))
        return sample_fill(overlap);
    struct key_space space;
    struct entry *slice;
    if (!lookup_find(&overlap->lookup, &cache->catalog, slice_key(overlap, &space), LOOKUP_QUIET,
                     overlap->task, &slice))
        return PROGRESS_WAITING;
    if (slice)
        overlap->sample = piece_share(slice->body.blob, slice->body.bytes);
    entry_release(slice);
    return trim_sample(overlap);
}

static bool ask(struct overlap *overlap)
{
    struct span span = {overlap->start, overlap->start + overlap->sample.bytes.len};
    struct buf range = {0};
    range_write(&range, (struct range){false, span});
    field_set omit =
        PLAN_CONDITIONS | FIELD_BIT(RANGE) | fetch_plan_write_coding(overlap->query, &range);
    fetch_free(overlap->fetch);
    overlap->fetch = NULL;
    overlap->unmatched = overlap->sample.bytes;
    if (!range.failed && overlap->requests++ < REQUESTS_MAX)
        overlap->fetch =
            fetch_start(&overlap->cache_loop->upstream, &overlap->query->origin_request, omit,
                        buf_str(&range), overlap->task);
    buf_free(&range);
    return overlap->fetch != NULL;
}

static bool take_head(struct overlap *overlap)
{
    const struct response *response = fetch_head(overlap->fetch).response;
    struct span span;
    uint64_t length;
    if (response->status != 206 || !range_of_reply(response, &span, &length) ||
        span.start != overlap->start || length != overlap->plan->stored->facts.length)
        return false;
    return validator_is_identical(response, overlap->part) || ask(overlap);
}

static bool take_bytes(struct overlap *overlap, struct str bytes)
{
    bool is_equal = str_starts_with(overlap->unmatched, bytes);
    overlap->unmatched = str_skip(overlap->unmatched, bytes.len);
    return is_equal;
}

static enum progress read_reply(struct overlap *overlap)
{
    for (bool is_well = true; is_well;) {
        struct piece piece = {0};
        enum fetch_step step = fetch_next(overlap->fetch, &piece);
        if (step == FETCH_WAIT)
            return PROGRESS_WAITING;
        if (step == FETCH_END && overlap->unmatched.len == 0)
            return PROGRESS_DONE;
        is_well = step == FETCH_INTERIM || (step == FETCH_HEAD && take_head(overlap)) ||
                  (step == FETCH_BODY && take_bytes(overlap, piece.bytes));
        piece_release(&piece);
    }
    return PROGRESS_FAILED;
}

enum progress overlap_compare(struct overlap *overlap)
{
    if (overlap->deadline.expired)
        return PROGRESS_FAILED;
    if (!overlap->fetch) {
        enum progress sampling = take_sample(overlap);
        if (sampling != PROGRESS_DONE)
            return sampling;
        fill_leave(&overlap->follower);
        if (!ask(overlap))
            return PROGRESS_FAILED;
    }
    return read_reply(overlap);
}
