#include "proxy/cache/exchange/status.h"

static const char *const forward_tokens[] = {
    [FORWARD_URI_MISS] = "uri-miss", [FORWARD_VARY_MISS] = "vary-miss", [FORWARD_STALE] = "stale",
    [FORWARD_REQUEST] = "request",   [FORWARD_PARTIAL] = "partial",     [FORWARD_METHOD] = "method",
    [FORWARD_BYPASS] = "bypass",
};

static void write_forward(struct buf *out, const struct cache_status *status)
{
    buf_add(out, STR("; fwd="));
    buf_add(out, str_of(forward_tokens[status->forward]));
    if (status->forward_status) {
        buf_add(out, STR("; fwd-status="));
        buf_add_number(out, (uint64_t)status->forward_status);
    }
    if (status->is_stale_on_error) {
        buf_add(out, STR("; detail=served-stale"));
    } else if (status->is_collapsed) {
        buf_add(out, STR("; collapsed"));
    } else if (status->unstored != STORABLE) {
        buf_add(out, STR("; detail="));
        buf_add(out, str_of(unstored_token(status->unstored)));
    } else if (status->is_confirmed && status->forward_status != 304) {
        buf_add(out, STR("; detail=authorized"));
    } else if (status->forward_status) {
        buf_add(out, STR("; stored"));
    }
}

void cache_status_write(struct buf *out, const struct cache_status *status)
{
    buf_add(out, STR("Cache-Status: wisecache"));
    if (status->forward != FORWARD_NONE)
        write_forward(out, status);
    else if (status->is_remote)
        buf_add(out, STR("; hit; detail=remote"));
    else
        buf_add(out, status->from_disk ? STR("; hit; detail=disk") : STR("; hit; detail=memory"));
    if (status->has_ttl) {
        buf_add(out, status->ttl < 0 ? STR("; ttl=-") : STR("; ttl="));
        buf_add_number(out, (uint64_t)(status->ttl < 0 ? -status->ttl : status->ttl));
    }
    buf_add(out, STR("\r\n"));
}

enum outcome cache_status_outcome(const struct cache_status *status)
{
    if (status->forward == FORWARD_NONE && status->is_remote)
        return OUTCOME_REMOTE_HIT;
    if (status->forward == FORWARD_NONE)
        return status->from_disk ? OUTCOME_DISK_HIT : OUTCOME_MEMORY_HIT;
    if (status->is_stale_on_error)
        return OUTCOME_STALE_HIT;
    if (status->is_collapsed)
        return OUTCOME_COLLAPSED;
    return status->is_confirmed ? OUTCOME_REVALIDATED : OUTCOME_MISS;
}
