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
        transcript_add(transcript, &reader->home->cache->checksums, reader->object->facts.version,
                       offset, bytes);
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
static struct order restart_order(const struct recovery *recovery, const struct entry *object)
{
    struct order order = {.purpose = ORDER_RESTART};
    if (!recovery->is_ranged || recovery->length <= SLICE_SIZE)
        return order;
    order.keeps_range = !recovery->parts;
    if (recovery->parts && object->facts.flags & ENTRY_RESUMABLE) {
        struct span extent = range_extent(recovery->parts, recovery->part_count);
        uint64_t end = slice_ceiling(extent.end);
        order.gap = (struct span){slice_floor(extent.start),
                                  end < recovery->length ? end : recovery->length};
    }
    return order;
}

static bool restart(struct recovery *recovery, const struct entry *object)
{
    struct standby *standby = recovery->standby;
    struct reader *reader = &standby->reader;
    const struct query *query = reader->query;
    struct order order = restart_order(recovery, object);
    struct wish wish = {
        .url = query->url, .permit = query->permit, .may_lead = true, .is_private = true};
    reader_reset(reader);
    standby->compared_size = 0;
    standby->compared = (struct transcript){0};
    if (++standby->restarts > RESTARTS_MAX || query->directives.only_if_cached ||
        fill_join(&reader->home->cache->fills, &wish, &reader->follower) != JOIN_LEADING)
        return false;
    filler_start(reader->home, reader->follower.fill, query, &order, NULL);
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
    const struct fields *request = &recovery->standby->reader.query->errand.request->fields;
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
    struct verdict verdict = fill_verdict(&reader->follower);
    if (verdict.kind == VERDICT_PENDING)
        return PROGRESS_WAITING;
    if (verdict.kind == VERDICT_FETCHED && fits_head(recovery, object, verdict.object))
        reader_open(reader, verdict.object);
    verdict_release(&verdict);
    return reader->object ? PROGRESS_DONE : PROGRESS_FAILED;
}

/* A body of unknown length must be seen to end where the head said, before its last byte goes. */
static enum reading read_up_to_end(struct reader *reader, struct span wanted, struct piece *piece)
{
    if (wanted.end - wanted.start > 1)
        return reader_read(reader, (struct span){wanted.start, wanted.end - 1}, piece);
    enum reading reading = reader_read(reader, (struct span){wanted.end, LENGTH_UNKNOWN}, piece);
    if (reading == READING_BYTES)
        piece_release(piece);
    if (reading != READING_END)
        return reading == READING_BYTES ? READING_FAILED : reading;
    struct verdict verdict = fill_verdict(&reader->follower);
    reader_open(reader, verdict.object);
    verdict_release(&verdict);
    return reader_read(reader, wanted, piece);
}

/* After a restart, only one of the head and the object may know the length. */
static enum reading read_next(const struct recovery *recovery, struct reader *reader,
                              struct span wanted, struct piece *piece)
{
    uint64_t length = reader->object->facts.length;
    if (length == recovery->length)
        return reader_read(reader, wanted, piece);
    if (length != LENGTH_UNKNOWN)
        return wanted.start == length ? READING_END : reader_read(reader, wanted, piece);
    enum reading reading = wanted.end == recovery->length ? read_up_to_end(reader, wanted, piece)
                                                          : reader_read(reader, wanted, piece);
    return reading == READING_END ? READING_FAILED : reading;
}

/* Reads once more what was sent and, if that is the same, the next bytes. */
static enum reading catch_up(struct recovery *recovery, struct span wanted, struct piece *piece)
{
    struct standby *standby = recovery->standby;
    while (standby->compared_size < recovery->sent_size) {
        struct span span = sent_from(recovery, wanted, standby->compared_size);
        enum reading reading = reader_read(&standby->reader, span, piece);
        if (reading != READING_BYTES)
            return reading == READING_END ? READING_FAILED : reading;
        transcribe(&standby->compared, &standby->reader, span.start, piece->bytes);
        standby->compared_size += piece->bytes.len;
        piece_release(piece);
    }
    if (!transcript_equal(&standby->compared, &recovery->sent))
        return READING_FAILED;
    return read_next(recovery, &standby->reader, wanted, piece);
}

static enum reading advance_standby(struct recovery *recovery, const struct entry *object,
                                    struct span wanted, struct piece *piece)
{
    struct reader *reader = &recovery->standby->reader;
    for (;;) {
        enum progress head = reader->object ? PROGRESS_DONE : await_head(recovery, object);
        if (head != PROGRESS_DONE)
            return head == PROGRESS_WAITING ? READING_WAIT : READING_FAILED;
        enum reading reading = catch_up(recovery, wanted, piece);
        if (reading == READING_SILENT)
            fill_leave(&reader->follower); /* a reader's second try stands alone */
        else if (reading != READING_LOST)
            return reading;
        else if (!restart(recovery, object))
            return READING_FAILED;
    }
}

/* After a silence it tries the same version first, of which there is nothing to compare. */
static bool start_standby(struct recovery *recovery, const struct reader *reader)
{
    struct standby *standby = recovery->standby = malloc(sizeof *standby);
    if (!standby)
        return false;
    *standby = (struct standby){
        .reader = {.home = reader->home,
                   .query = reader->query,
                   .follower = {.task = reader->follower.task,
                                .is_background = reader->follower.is_background}},
        .compared_size = recovery->sent_size,
        .compared = recovery->sent,
    };
    reader_open(&standby->reader, reader->object);
    return !recovery->is_lost || restart(recovery, reader->object);
}

void recovery_end(struct recovery *recovery)
{
    if (!recovery->standby)
        return;
    reader_reset(&recovery->standby->reader);
    free(recovery->standby);
    recovery->standby = NULL;
}

static enum reading read_from_standby(struct recovery *recovery, struct reader *reader,
                                      struct span wanted, struct piece *piece)
{
    enum reading reading = recovery->standby || start_standby(recovery, reader)
                               ? advance_standby(recovery, reader->object, wanted, piece)
                               : READING_FAILED;
    if (reading == READING_WAIT)
        return reading;
    if (reading != READING_FAILED) {
        reader_take_over(reader, &recovery->standby->reader);
        recovery->is_lost = false;
    }
    recovery_end(recovery);
    return reading == READING_FAILED && !recovery->is_lost ? READING_WAIT : reading;
}

/* Nothing can go wrong after the last piece, or with a small body that nobody else is fetching. */
static bool may_need_comparing(const struct recovery *recovery, const struct reader *reader,
                               bool ends_part)
{
    if (ends_part && !recovery->parts)
        return false;
    return recovery->length > SLICE_SIZE || (reader->follower.fill && !reader->follower.is_leader);
}

enum reading recovery_read(struct recovery *recovery, struct reader *reader, struct span wanted,
                           struct piece *piece)
{
    enum reading reading =
        recovery->is_lost ? READING_LOST : read_next(recovery, reader, wanted, piece);
    recovery->is_lost = reading == READING_LOST;
    if (recovery->is_lost || reading == READING_SILENT ||
        (reading == READING_WAIT && recovery->standby))
        reading = read_from_standby(recovery, reader, wanted, piece);
    else
        recovery_end(recovery);
    if (reading != READING_BYTES)
        return reading;
    recovery->sent_size += piece->bytes.len;
    if (may_need_comparing(recovery, reader, wanted.start + piece->bytes.len == wanted.end))
        transcribe(&recovery->sent, reader, wanted.start, piece->bytes);
    return reading;
}
