#include "proxy/cluster/link/peer_request_format.h"

enum {
    STATUS_MAX = 999
};

void peer_request_terms_pack(struct buf *out, const struct peer_request_terms *terms)
{
    pack_text(out, terms->key);
    pack_number(out, terms->uses_https);
    pack_number(out, terms->is_offline);
    pack_text(out, terms->request);
    pack_number(out, terms->clearance);
    pack_text(out, terms->barred);
    pack_number(out, terms->is_background);
    pack_number(out, terms->copy_max);
}

struct peer_request_terms peer_request_terms_unpack(struct unpacker *in)
{
    struct peer_request_terms terms = {.key = unpack_text(in)};
    terms.uses_https = unpack_flag(in);
    terms.is_offline = unpack_flag(in);
    terms.request = unpack_text(in);
    terms.clearance = (enum clearance)unpack_up_to(in, CLEARANCE_HOST);
    terms.barred = unpack_text(in);
    terms.is_background = unpack_flag(in);
    terms.copy_max = unpack_number(in);
    return terms;
}

void peer_reply_head_pack(struct buf *out, const struct peer_reply_head *head)
{
    const struct cache_status *status = &head->status;
    pack_number(out, (uint64_t)head->reply.status);
    pack_number(out, head->reply.framing.kind);
    pack_number(out, head->reply.framing.length);
    pack_number(out, status->forward);
    pack_number(out, (uint64_t)status->forward_status);
    pack_number(out, status->unstored);
    pack_number(out, status->is_collapsed);
    pack_number(out, status->is_confirmed);
    pack_number(out, status->is_stale_on_error);
    pack_number(out, status->has_ttl);
    pack_number(out, (uint64_t)status->ttl);
    pack_text(out, head->text);
}

struct peer_reply_head peer_reply_head_unpack(struct unpacker *in)
{
    struct peer_reply_head head = {.status.is_remote = true};
    struct cache_status *status = &head.status;
    head.reply.status = (int)unpack_up_to(in, STATUS_MAX);
    head.reply.framing.kind = (enum framing_kind)unpack_up_to(in, FRAMING_UNTIL_CLOSE);
    head.reply.framing.length = unpack_number(in);
    status->forward = (enum forward_reason)unpack_up_to(in, FORWARD_BYPASS);
    status->forward_status = (int)unpack_up_to(in, STATUS_MAX);
    status->unstored = (enum unstored)unpack_up_to(in, UNSTORED_COUNT - 1);
    status->is_collapsed = unpack_flag(in);
    status->is_confirmed = unpack_flag(in);
    status->is_stale_on_error = unpack_flag(in);
    status->has_ttl = unpack_flag(in);
    status->ttl = (int64_t)unpack_number(in);
    head.text = unpack_text(in);
    return head;
}
