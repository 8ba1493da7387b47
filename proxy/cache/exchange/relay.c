#include "proxy/cache/exchange/relay.h"

#include "base/clock.h"
#include "proxy/cache/fill/widening.h"
#include "proxy/http/date.h"
#include "proxy/http/validator.h"

/* Asking again would waste a fetch, and would fail on a URL that works only once. */
static bool cut_client_range(struct relay *relay, const struct request *request,
                             const struct response *response)
{
    struct span part, *cut = &relay->cut;
    if (!range_of_reply(response, &part, &relay->whole_length) ||
        relay->whole_length == LENGTH_UNKNOWN ||
        !range_is_within(fields_get(&request->fields, FIELD_RANGE), relay->whole_length, part,
                         cut) ||
        cut->start - part.start > SKIP_MAX)
        return false;
    relay->is_cut = true;
    relay->skip = cut->start - part.start;
    relay->left = cut->end - cut->start;
    relay->status = 206;
    relay->framing = (struct framing){FRAMING_LENGTH, relay->left};
    return true;
}

bool relay_open(struct relay *relay, const struct request *request, bool has_other_range)
{
    const struct response *response = fetch_head(relay->fetch).response;
    relay->status = response->status;
    relay->framing = response->framing;
    if (!has_other_range)
        return true;
    if (response->status == 200 && validator_allows_range(&request->fields, response))
        cut_client_range(relay, request, response);
    return response->status != 206 || cut_client_range(relay, request, response);
}

void relay_write_head(const struct relay *relay, struct buf *out)
{
    struct fetched_head head = fetch_head(relay->fetch);
    const struct response *response = head.response;
    /* In a 304 or an answer to HEAD, Content-Length describes a body that is not sent. */
    bool describes_only = relay->framing.kind == FRAMING_NONE && response->status != 204;
    field_set omit = (describes_only ? 0 : FIELD_BIT(CONTENT_LENGTH)) |
                     (relay->is_cut ? FIELD_BIT(CONTENT_RANGE) : 0);
    status_line_write(out, relay->status,
                      relay->is_cut ? str_of(status_reason(relay->status)) : response->reason);
    fields_write(out, &response->fields, omit);
    if (relay->is_cut)
        content_range_write(out, relay->cut, relay->whole_length);
    if (!fields_have(&response->fields, FIELD_BIT(DATE))) {
        buf_add(out, STR("Date: "));
        date_write(out, clock_cache_to_wall(head.received_ms) / 1000);
        buf_add(out, STR("\r\n"));
    }
}

static enum fetch_step next_of_cut(struct relay *relay, struct piece *piece)
{
    while (relay->left > 0) {
        enum fetch_step step = fetch_next(relay->fetch, piece);
        if (step != FETCH_BODY)
            return step == FETCH_END ? FETCH_FAILED : step;
        size_t skipped = str_take(piece->bytes, relay->skip).len;
        piece->bytes = str_take(str_skip(piece->bytes, skipped), relay->left);
        relay->skip -= skipped;
        relay->left -= piece->bytes.len;
        if (piece->bytes.len > 0)
            return FETCH_BODY;
        piece_release(piece);
    }
    return FETCH_END;
}

enum fetch_step relay_next(struct relay *relay, struct piece *piece)
{
    return relay->is_cut ? next_of_cut(relay, piece) : fetch_next(relay->fetch, piece);
}

void relay_close(struct relay *relay)
{
    fetch_free(relay->fetch);
    *relay = (struct relay){0};
}
