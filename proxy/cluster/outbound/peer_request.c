#include "proxy/cluster/outbound/peer_request.h"

#include "base/clock.h"
#include "proxy/cluster/link/serialised_entry.h"
#include "proxy/log/counters.h"
#include "proxy/origin/barred.h"

static void write_request(struct buf *out, const struct request *request)
{
    struct origin_request as_asked = {.request = (struct request *)request, .url = request->url};
    buf_add(out, request->method_name);
    buf_add_char(out, ' ');
    forward_write_target(out, &as_asked, true);
    buf_add(out, request->is_http10 ? STR(" HTTP/1.0\r\n") : STR(" HTTP/1.1\r\n"));
    field_write(out, STR("Host"), request->url.authority);
    fields_write(out, &request->fields, FIELD_BIT(HOST) | FIELD_BIT(EXPECT));
    buf_add(out, STR("\r\n"));
}

/*
 * To the manager, this host's addresses are like any others. To this host's clients they are not.
 * A refetch may bring some along, from before its URL went to another manager.
 */
static void write_barred(struct buf *out, const struct origin_request *origin_request,
                         struct upstream *upstream)
{
    struct interfaces *interfaces = &upstream->interfaces;
    interfaces_refresh(interfaces, uv_now(&upstream->loop->uv));
    for (size_t i = 0; interfaces->addresses && i < interfaces->count; i++)
        barred_add(out, &interfaces->addresses[i]);
    buf_add(out, origin_request->barred.bytes);
    out->failed |= !interfaces->addresses || out->len > BARRED_BYTES_MAX;
}

/*
 * The manager does not know this node's admin ports, so for them it is kept off this host
 * altogether.
 */
static enum clearance clearance_there(const struct origin_request *origin_request,
                                      const struct config *config)
{
    return guard_is_admin_port(origin_request->url.port, &config->admin.listen)
               ? CLEARANCE_NETWORK
               : origin_request->clearance;
}

static uint64_t copy_max(const struct config *config)
{
    uint64_t half = config->cache.memory / 2;
    return half <= config->cache.max_memory_object ? half : config->cache.max_memory_object + 1;
}

void peer_request_start(struct peer_request *peer_request, const struct owner *owner,
                        const struct query *query, bool is_background)
{
    struct upstream *upstream = &peer_request->cache_loop->upstream;
    struct buf request = {0}, barred = {0};
    write_request(&request, query->origin_request.request);
    write_barred(&barred, &query->origin_request, upstream);
    struct peer_request_terms terms = {
        .key = query->url.text,
        .uses_https = query->origin_request.url.scheme == SCHEME_HTTPS,
        .is_offline = upstream->config->origin.offline,
        .request = buf_str(&request),
        .clearance = clearance_there(&query->origin_request, upstream->config),
        .barred = buf_str(&barred),
        .is_background = is_background,
        .copy_max = is_background ? 0 : copy_max(upstream->config),
    };
    struct buf *out = rpc_begin(&peer_request->rpc, &peer_request->cache_loop->cluster->links,
                                owner->view, owner->manager, FRAME_REQUEST, peer_request->task);
    peer_request_terms_pack(out, &terms);
    out->failed |= request.failed || barred.failed;
    buf_free(&request);
    buf_free(&barred);
    peer_request->asked_ms = clock_cache();
    peer_request->is_background = is_background;
    counter_add(COUNTER_CLUSTER_PEER_REQUESTS, 1);
}

/* A variant comes after its list. What a write has overtaken is served this once, but not kept. */
static bool take_entry(struct peer_request *peer_request, struct piece payload)
{
    struct serialised_entry serialised;
    if (!serialised_entry_open(&serialised, payload, peer_request->asked_ms))
        return false;
    uint64_t object =
        secret_id(&peer_request->cache_loop->cluster->cluster->secret, serialised.key.text);
    serialised.facts.copy_stamp = rpc_accept(&peer_request->rpc, object);
    entry_assign(&peer_request->copy, serialised_entry_build(&serialised));
    if (peer_request->copy && serialised.facts.copy_stamp != 0)
        counter_add(COUNTER_CLUSTER_COPIES_KEPT,
                    memory_put(peer_request->cache_loop->cache->catalog.memory, peer_request->copy,
                               MEMORY_MOVED));
    return peer_request->copy != NULL;
}

static enum peer_request_step take_head(struct peer_request *peer_request, struct piece payload)
{
    struct unpacker in = {payload.bytes, false};
    peer_request->head = peer_reply_head_unpack(&in);
    if (in.failed || peer_request->head.reply.status < 200)
        return PEER_REQUEST_FAILED;
    peer_request->head_payload = piece_share(payload.blob, payload.bytes);
    /* The origin may not give this body again, so a manager is waited for while it is a member. */
    peer_request->rpc.silence_limit_ms +=
        peer_request->cache_loop->upstream.config->cluster.member_timeout;
    return PEER_REQUEST_HEAD;
}

static enum peer_request_step read_before_head(struct peer_request *peer_request,
                                               const struct frame *frame, struct piece *piece)
{
    switch (frame->kind) {
    case FRAME_INTERIM:
        *piece = piece_share(frame->payload.blob, frame->payload.bytes);
        return PEER_REQUEST_INTERIM;
    case FRAME_ENTRY:
        return take_entry(peer_request, frame->payload) ? PEER_REQUEST_WAIT : PEER_REQUEST_FAILED;
    case FRAME_HEAD:
        return take_head(peer_request, frame->payload);
    case FRAME_DONE:
        return peer_request->copy && peer_request->copy->facts.kind == ENTRY_OBJECT
                   ? PEER_REQUEST_COPY
                   : PEER_REQUEST_FAILED;
    default:
        return PEER_REQUEST_FAILED;
    }
}

static enum peer_request_step read_after_head(struct peer_request *peer_request,
                                              const struct frame *frame, struct piece *piece)
{
    struct unpacker in = {frame->payload.bytes, false};
    if (frame->kind == FRAME_BODY && in.rest.len > 0)
        *piece = piece_share(frame->payload.blob, frame->payload.bytes);
    else if (frame->kind == FRAME_BODY_LENGTH && peer_request->is_background)
        *piece = (struct piece){.bytes.len = unpack_up_to(&in, SLICE_SIZE)};
    else
        return frame->kind == FRAME_DONE ? PEER_REQUEST_END : PEER_REQUEST_FAILED;
    return PEER_REQUEST_BODY;
}

enum peer_request_step peer_request_next(struct peer_request *peer_request, struct piece *piece)
{
    enum peer_request_step step = PEER_REQUEST_WAIT;
    while (step == PEER_REQUEST_WAIT) {
        struct frame frame;
        enum progress progress = rpc_next(&peer_request->rpc, &frame);
        if (progress == PROGRESS_WAITING)
            return PEER_REQUEST_WAIT;
        if (progress == PROGRESS_FAILED) {
            step = PEER_REQUEST_FAILED;
            break;
        }
        step = (peer_request_has_head(peer_request) ? read_after_head : read_before_head)(
            peer_request, &frame, piece);
        piece_release(&frame.payload);
    }
    if (step == PEER_REQUEST_COPY || step == PEER_REQUEST_END || step == PEER_REQUEST_FAILED)
        rpc_end(&peer_request->rpc); /* a slow client need not tie the link up */
    return step;
}

void peer_request_close(struct peer_request *peer_request)
{
    rpc_end(&peer_request->rpc);
    entry_assign(&peer_request->copy, NULL);
    piece_release(&peer_request->head_payload);
}
