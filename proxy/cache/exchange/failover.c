#include "proxy/cache/exchange/failover.h"

#include <isa-l/crc64.h>

#include "base/numbers.h"
#include "proxy/cache/fill/proof.h"
#include "proxy/http/validator.h"

/* Offsets are in the whole body, of which the reply may be a range. */
struct failover {
    uint64_t sent_size, sent_sum;
    struct buf head;
    struct span part;
    uint64_t length;
    struct fetch *fetch;
    uint64_t offset, compared_sum;
    bool must_see_end; /* since only that will tell the length */
    struct piece last; /* which waits for that */
};

struct failover *failover_new(void)
{
    return calloc(1, sizeof(struct failover));
}

static uint64_t extend(uint64_t sum, struct str bytes)
{
    return crc64_ecma_refl(sum, (const unsigned char *)bytes.ptr, bytes.len);
}

void failover_note(struct failover *failover, struct str bytes)
{
    failover->sent_size += bytes.len;
    failover->sent_sum = extend(failover->sent_sum, bytes);
}

static uint64_t first_unsent(const struct failover *failover)
{
    return failover->part.start + failover->sent_size;
}

static bool parse_head(const struct failover *failover, struct response *response)
{
    struct problem problem;
    return !failover->head.failed &&
           response_parse(response, buf_str(&failover->head), true, &problem);
}

bool failover_start(struct failover *failover, struct buf head, struct reply reply,
                    struct upstream *upstream, const struct origin_request *request,
                    struct task *consumer)
{
    struct response ours;
    failover->head = head;
    if (!parse_head(failover, &ours))
        return false;
    ours.framing = reply.framing;
    if (!range_of_reply(&ours, &failover->part, &failover->length))
        return false;
    if (reply.framing.kind == FRAMING_NONE || first_unsent(failover) == failover->part.end) {
        failover->offset = failover->part.end; /* only the peer's last word is missing */
        return true;
    }

    struct buf fields = {0};
    struct str validator = validator_strong(&ours);
    if (validator.len > 0 && failover->length != LENGTH_UNKNOWN &&
        (reply.status == 200 || reply.status == 206)) {
        range_write(&fields, (struct range){.span = {first_unsent(failover), failover->part.end}});
        field_write(&fields, STR("If-Range"), validator);
    } else if (reply.status == 206) {
        range_write(&fields, (struct range){.span = failover->part});
    }
    field_set omit = FIELD_BIT(RANGE) | FIELD_BIT(IF_RANGE) | FIELD_BIT(IF_NONE_MATCH) |
                     FIELD_BIT(IF_MODIFIED_SINCE);
    if (!fields.failed)
        failover->fetch = fetch_start(upstream, request, omit, buf_str(&fields), consumer);
    buf_free(&fields);
    return failover->fetch != NULL;
}

/* A 206 may leave out the validator that If-Range has vouched for. */
static bool is_same_version(const struct response *ours, const struct response *theirs)
{
    struct str validator = validator_strong(ours);
    return validator.len > 0 &&
           (!validator_exists(theirs) || str_equal(validator, validator_strong(theirs)));
}

/* A client that has sent If-Range holds bytes that can't be compared here. */
static bool take_head(struct failover *failover, const struct request *request)
{
    const struct response *theirs = fetch_head(failover->fetch).response;
    struct response ours;
    struct span part;
    uint64_t length;
    if (!parse_head(failover, &ours) || !range_of_reply(theirs, &part, &length))
        return false;
    failover->offset = part.start;
    failover->must_see_end = length == LENGTH_UNKNOWN && failover->part.end == failover->length;
    bool fits_status =
        (ours.status == 206 ? 200 : ours.status) == (theirs->status == 206 ? 200 : theirs->status);
    bool fits_length = length == failover->length || length == LENGTH_UNKNOWN ||
                       (failover->length == LENGTH_UNKNOWN && theirs->status != 206);
    if (!fits_status || !fits_length || !proof_has_same_coding(&ours, theirs))
        return false;
    if (theirs->status == 206 && part.start == first_unsent(failover) &&
        is_same_version(&ours, theirs)) {
        failover->compared_sum = failover->sent_sum;
        return true;
    }
    return part.start <= failover->part.start &&
           (ours.status != 206 || validator_allows_range(&request->fields, theirs));
}

static struct str take_up_to(struct failover *failover, struct str *bytes, uint64_t end)
{
    struct str taken = str_take(*bytes, u64_excess(end, failover->offset));
    *bytes = str_skip(*bytes, taken.len);
    failover->offset += taken.len;
    return taken;
}

static bool has_caught_up(const struct failover *failover)
{
    return failover->offset >= first_unsent(failover) &&
           failover->compared_sum == failover->sent_sum;
}

/* Leaves in the piece what the client lacks. Returns false if the body proves to be another. */
static bool take_body(struct failover *failover, struct piece *piece)
{
    struct str rest = piece->bytes;
    take_up_to(failover, &rest, failover->part.start);
    failover->compared_sum =
        extend(failover->compared_sum, take_up_to(failover, &rest, first_unsent(failover)));
    piece->bytes = take_up_to(failover, &rest, failover->part.end);
    return (piece->bytes.len == 0 || has_caught_up(failover)) &&
           (rest.len == 0 || !failover->must_see_end);
}

static enum exchange_step conclude(struct failover *failover, struct piece *piece)
{
    failover->must_see_end = false;
    if (failover->length == LENGTH_UNKNOWN)
        return has_caught_up(failover) ? EXCHANGE_END : EXCHANGE_FAILED;
    *piece = failover->last;
    failover->last = (struct piece){0};
    return piece->bytes.len > 0 ? EXCHANGE_BODY : EXCHANGE_FAILED;
}

enum exchange_step failover_next(struct failover *failover, const struct request *request,
                                 struct piece *piece)
{
    while (failover->offset != failover->part.end || failover->must_see_end) {
        *piece = (struct piece){0};
        enum fetch_step step = fetch_next(failover->fetch, piece);
        if (step == FETCH_WAIT)
            return EXCHANGE_WAIT;
        if (step == FETCH_END)
            return conclude(failover, piece);
        bool is_sound = step == FETCH_INTERIM ||
                        (step == FETCH_HEAD && take_head(failover, request)) ||
                        (step == FETCH_BODY && take_body(failover, piece));
        bool is_news = is_sound && step == FETCH_BODY && piece->bytes.len > 0;
        if (is_news && failover->must_see_end && failover->offset == failover->part.end)
            failover->last = *piece;
        else if (is_news)
            return EXCHANGE_BODY;
        else
            piece_release(piece);
        if (!is_sound)
            return EXCHANGE_FAILED;
    }
    return EXCHANGE_END;
}

void failover_free(struct failover *failover)
{
    fetch_free(failover->fetch);
    buf_free(&failover->head);
    piece_release(&failover->last);
    free(failover);
}
