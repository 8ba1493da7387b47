#include "proxy/cache/exchange/recovery.h"

#include "proxy/cache/fill/filler.h"
#include "proxy/cache/fill/proof.h"
#include "proxy/http/validator.h"

enum {
    RESTARTS_MAX = 3 /* in a row that bring the reply no further */
};

struct standby {
    struct reader reader; /* it has no object while it waits for the head of a restart */
    unsigned restarts;
    uint64_t compared_size;
    struct transcript compared;
};

static void transcribe(struct transcript *transcript, const struct reader *reader, uint64_t offset,
                       struct str bytes)
{
    if (!reader->follower.is_background)
        transcript_add(transcript, &reader->cache_loop->cache->checksums,
                       reader->object->facts.version, offset, bytes);
}

/* The bytes of the object from this position in what was sent, up to the end of their part. */
static struct span sent_from(const struct recovery *recovery, struct span wanted, uint64_t position)
{
    uint64_t left = recovery->sent_size - position;
    for (size_t i = 0; i < recovery->part_count; i++) {
        struct span part = recovery->parts[i];
        if (position < part.end - part.start) {
            part.start += position;
            return part.end - part.start > left ? (struct span){part.start, part.start + left}
                                                : part;
        }
        position -= part.end - part.start;
    }
    return (struct span){wanted.start - left, wanted.start};
}

/* One request for all the reply's bytes, so that they are of one version. */
static struct fetch_plan restart_plan(const struct recovery *recovery, const struct entry *object)
{
    struct fetch_plan plan = {.purpose = PLAN_RESTART};
    if (!recovery->is_ranged || recovery->length <= SLICE_SIZE)
        return plan;
    plan.keeps_range = !recovery->parts;
    if (recovery->parts && object->facts.flags & ENTRY_RESUMABLE) {
        struct span extent = range_extent(recovery->parts, recovery->part_count);
        uint64_t end = slice_ceiling(extent.end);
        plan.gap = (struct span){slice_floor(extent.start),
                                 end < recovery->length ? end : recovery->length};
    }
    return plan;
}

static bool restart(struct recovery *recovery, const struct entry *object)
{
    struct standby *standby = recovery->standby;
    struct reader *reader = &standby->reader;
    const struct query *query = reader->query;
    struct fetch_plan plan = restart_plan(recovery, object);
    struct collapse_request collapse = {
        .url = query->url, .purge_stamp = query->purge_stamp, .may_lead = true, .is_private = true};
    reader_reset(reader);
    standby->compared_size = 0;
    standby->compared = (struct transcript){0};
    if (++standby->restarts > RESTARTS_MAX || query->directives.only_if_cached ||
        fill_join(reader->cache_loop->cache->fills, &collapse, &reader->follower) != JOIN_LEADING)
        return false;
    filler_start(reader->cache_loop, reader->follower.fill, query, &plan, NULL);
    return true;
}

/*
 * Whether the head that was sent for `object` is true of the other's body too. A client that has
 * sent If-Range holds bytes that can't be compared here, so the other must meet its condition.
 */
static bool fits_head(const struct recovery *recovery, const struct entry *object,
                      const struct entry *other)
{
    struct response ours, theirs;
    const struct fields *request = &recovery->standby->reader.query->origin_request.request->fields;
    uint64_t length = other->facts.length;
    bool fits_length = recovery->length == LENGTH_UNKNOWN
                           ? length >= recovery->sent_size
                           : length == recovery->length || length == LENGTH_UNKNOWN;
    return fits_length && other->facts.status == object->facts.status &&
           entry_parse_head(object, &ours) && entry_parse_head(other, &theirs) &&
           proof_has_same_coding(&ours, &theirs) &&
           (!recovery->is_ranged || validator_allows_range(request, &theirs));
}

static enum progress await_head(struct recovery *recovery, const struct entry *object)
{
    struct reader *reader = &recovery->standby->reader;
    struct fill_result result = fill_result(&reader->follower);
    if (result.kind == FILL_PENDING)
        return PROGRESS_WAITING;
    if (result.kind == FILL_FETCHED && fits_head(recovery, object, result.object)) {
        reader_open(reader, result.object);
        reader_hold_in_store(reader, reader->extent);
    }
    fill_result_release(&result);
    return reader->object ? PROGRESS_DONE : PROGRESS_FAILED;
}

/* A body of unknown length must be seen to end where the head said, before its last byte goes. */
static enum read_result read_up_to_end(struct reader *reader, struct span wanted,
                                       struct piece *piece)
{
    if (wanted.end - wanted.start > 1)
        return reader_read(reader, (struct span){wanted.start, wanted.end - 1}, piece);
    enum read_result reading =
        reader_read(reader, (struct span){wanted.end, LENGTH_UNKNOWN}, piece);
    if (reading == READ_BYTES)
        piece_release(piece);
    if (reading != READ_END)
        return reading == READ_BYTES ? READ_FAILED : reading;
    struct fill_result result = fill_result(&reader->follower);
    reader_open(reader, result.object);
    fill_result_release(&result);
    return reader_read(reader, wanted, piece);
}

/* After a restart, only one of the head and the object may know the length. */
static enum read_result read_next(const struct recovery *recovery, struct reader *reader,
                                  struct span wanted, struct piece *piece)
{
    uint64_t length = reader->object->facts.length;
    if (length == recovery->length)
        return reader_read(reader, wanted, piece);
    if (length != LENGTH_UNKNOWN)
        return wanted.start == length ? READ_END : reader_read(reader, wanted, piece);
    enum read_result reading = wanted.end == recovery->length
                                   ? read_up_to_end(reader, wanted, piece)
                                   : reader_read(reader, wanted, piece);
    return reading == READ_END ? READ_FAILED : reading;
}

/* Reads once more what was sent and, if that is the same, the next bytes. */
static enum read_result catch_up(struct recovery *recovery, struct span wanted, struct piece *piece)
{
    struct standby *standby = recovery->standby;
    while (standby->compared_size < recovery->sent_size) {
        struct span span = sent_from(recovery, wanted, standby->compared_size);
        enum read_result reading = reader_read(&standby->reader, span, piece);
        if (reading != READ_BYTES)
            return reading == READ_END ? READ_FAILED : reading;
        transcribe(&standby->compared, &standby->reader, span.start, piece->bytes);
        standby->compared_size += piece->bytes.len;
        piece_release(piece);
    }
    if (!transcript_equal(&standby->compared, &recovery->sent))
        return READ_FAILED;
    return read_next(recovery, &standby->reader, wanted, piece);
}

static enum read_result advance_standby(struct recovery *recovery, const struct entry *object,
                                        struct span wanted, struct piece *piece)
{
    struct reader *reader = &recovery->standby->reader;
    for (;;) {
        enum progress head = reader->object ? PROGRESS_DONE : await_head(recovery, object);
        if (head != PROGRESS_DONE)
            return head == PROGRESS_WAITING ? READ_WAIT : READ_FAILED;
        enum read_result reading = catch_up(recovery, wanted, piece);
        if (reading == READ_SILENT)
            fill_leave(&reader->follower); /* a reader's second try stands alone */
        else if (reading != READ_LOST)
            return reading;
        else if (!restart(recovery, object))
            return READ_FAILED;
    }
}

/* After a silence it tries the same version first, of which there is nothing to compare. */
static bool start_standby(struct recovery *recovery, const struct reader *reader)
{
    struct standby *standby = recovery->standby = malloc(sizeof *standby);
    if (!standby)
        return false;
    *standby = (struct standby){
        .reader = {.cache_loop = reader->cache_loop,
                   .query = reader->query,
                   .extent = reader->extent,
                   .follower = {.task = reader->follower.task,
                                .is_background = reader->follower.is_background}},
        .compared_size = recovery->sent_size,
        .compared = recovery->sent,
    };
    reader_open(&standby->reader, reader->object);
    if (recovery->is_lost || recovery->is_overtaking)
        return restart(recovery, reader->object);
    reader_hold_in_store(&standby->reader, reader->extent);
    return true;
}

void recovery_end(struct recovery *recovery)
{
    recovery->is_overtaking = false;
    if (!recovery->standby)
        return;
    reader_reset(&recovery->standby->reader);
    free(recovery->standby);
    recovery->standby = NULL;
}

static enum read_result read_from_standby(struct recovery *recovery, struct reader *reader,
                                          struct span wanted, struct piece *piece)
{
    enum read_result reading = recovery->standby || start_standby(recovery, reader)
                                   ? advance_standby(recovery, reader->object, wanted, piece)
                                   : READ_FAILED;
    if (reading == READ_WAIT)
        return reading;
    if (reading != READ_FAILED) {
        reader_take_over(reader, &recovery->standby->reader);
        recovery->is_lost = false;
    }
    if (recovery->is_overtaking)
        task_post(reader->follower.task); /* the fill may have moved on unheeded */
    recovery_end(recovery);
    return reading == READ_FAILED && !recovery->is_lost ? READ_WAIT : reading;
}

/* Nothing can go wrong after the last piece, or with a small body that nobody else is fetching. */
static bool may_need_comparing(const struct recovery *recovery, const struct reader *reader,
                               bool ends_part)
{
    if (ends_part && !recovery->parts)
        return false;
    return recovery->length > SLICE_SIZE || (reader->follower.fill && !reader->follower.is_leader);
}

/*
 * The slow fill is not read meanwhile, since each of its steps would call the second fetch off. If
 * that fetch fails, the reply stays with the fill.
 */
static enum read_result read_or_overtake(struct recovery *recovery, struct reader *reader,
                                         struct span wanted, struct piece *piece)
{
    if (recovery->is_overtaking)
        return READ_WAIT;
    enum read_result reading = read_next(recovery, reader, wanted, piece);
    if (reading != READ_WAIT || !reader->follower.is_behind_limit || recovery->has_overtaken)
        return reading;
    recovery->is_overtaking = recovery->has_overtaken = true;
    return READ_SILENT;
}

enum read_result recovery_read(struct recovery *recovery, struct reader *reader, struct span wanted,
                               struct piece *piece)
{
    enum read_result reading =
        recovery->is_lost ? READ_LOST : read_or_overtake(recovery, reader, wanted, piece);
    recovery->is_lost = reading == READ_LOST;
    if (recovery->is_lost || reading == READ_SILENT || (reading == READ_WAIT && recovery->standby))
        reading = read_from_standby(recovery, reader, wanted, piece);
    else
        recovery_end(recovery);
    if (reading != READ_BYTES)
        return reading;
    recovery->sent_size += piece->bytes.len;
    if (may_need_comparing(recovery, reader, wanted.start + piece->bytes.len == wanted.end))
        transcribe(&recovery->sent, reader, wanted.start, piece->bytes);
    return reading;
}
