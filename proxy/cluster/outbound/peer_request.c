#include "proxy/cluster/outbound/peer_request.h"

#include "base/clock.h"
#include "proxy/cluster/link/serialised_entry.h"
#include "proxy/log/counters.h"
#include "proxy/origin/barred.h"

static void write_request(struct buf *out, const struct request *request)
{
    struct errand as_asked = {.request = (struct request *)request, .url = request->url};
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
static void write_barred(struct buf *out, const struct errand *errand, struct upstream *upstream)
{
    struct interfaces *interfaces = &upstream->interfaces;
    interfaces_refresh(interfaces, uv_now(&upstream->loop->uv));
    for (size_t i = 0; interfaces->addresses && i < interfaces->count; i++)
        barred_add(out, &interfaces->addresses[i]);
    buf_add(out, errand->barred.bytes);
    out->failed |= !interfaces->addresses || out->len > BARRED_BYTES_MAX;
}

/* The manager does not know this node's admin ports, so for them it is kept off this host
 * altogether. */
static enum clearance clearance_there(const struct errand *errand, const struct config *config)
{
    return guard_is_admin_port(errand->url.port, &config->admin.listen) ? CLEARANCE_NETWORK
                                                                        : errand->clearance;
}

static uint64_t copy_max(const struct config *config)
{
    uint64_t half = config->cache.memory / 2;
    return half <= config->cache.max_memory_object ? half : config->cache.max_memory_object + 1;
}

void referral_start(struct referral *referral, const struct seat *seat, const struct query *query,
                    bool is_background)
{
    struct upstream *upstream = &referral->home->upstream;
    struct buf request = {0}, barred = {0};
    write_request(&request, query->errand.request);
    write_barred(&barred, &query->errand, upstream);
    struct referral_terms terms = {
        .key = query->url.text,
        .uses_https = query->errand.url.scheme == SCHEME_HTTPS,
        .is_offline = upstream->config->origin.offline,
        .request = buf_str(&request),
        .clearance = clearance_there(&query->errand, upstream->config),
        .barred = buf_str(&barred),
        .is_background = is_background,
        .copy_max = is_background ? 0 : copy_max(upstream->config),
    };
    struct buf *out = inquiry_begin(&referral->inquiry, &referral->home->cluster.links, seat->view,
                                    seat->manager, FRAME_REFERRAL, referral->task);
    referral_terms_pack(out, &terms);
    out->failed |= request.failed || barred.failed;
    buf_free(&request);
    buf_free(&barred);
    referral->asked_ms = clock_cache();
    referral->is_background = is_background;
    counter_add(COUNTER_CLUSTER_REFERRED, 1);
}

/* A variant comes after its list. What a write has overtaken is served this once, but not kept. */
static bool take_entry(struct referral *referral, struct piece payload)
{
    struct parcel parcel;
    if (!parcel_open(&parcel, payload, referral->asked_ms))
        return false;
    uint64_t object = secret_id(&referral->home->cluster.cluster->secret, parcel.key.text);
    parcel.facts.copy_stamp = inquiry_accept(&referral->inquiry, object);
    entry_assign(&referral->copy, parcel_entry(&parcel));
    if (referral->copy && parcel.facts.copy_stamp != 0)
        counter_add(COUNTER_CLUSTER_COPIES_KEPT, memory_put(referral->home->cache->catalog.memory,
                                                            referral->copy, MEMORY_MOVED));
    return referral->copy != NULL;
}

static enum referral_step take_head(struct referral *referral, struct piece payload)
{
    struct unpacker in = {payload.bytes, false};
    referral->head = referred_head_unpack(&in);
    if (in.failed || referral->head.reply.status < 200)
        return REFERRAL_FAILED;
    referral->head_payload = piece_share(payload.blob, payload.bytes);
    /* There is no other way to this body, so a manager is worth as long a wait as an origin. */
    referral->inquiry.patience_ms = referral->home->upstream.config->origin.stall_timeout;
    return REFERRAL_HEAD;
}

static enum referral_step read_before_head(struct referral *referral, const struct frame *frame,
                                           struct piece *piece)
{
    switch (frame->kind) {
    case FRAME_INTERIM:
        *piece = piece_share(frame->payload.blob, frame->payload.bytes);
        return REFERRAL_INTERIM;
    case FRAME_ENTRY:
        return take_entry(referral, frame->payload) ? REFERRAL_WAIT : REFERRAL_FAILED;
    case FRAME_HEAD:
        return take_head(referral, frame->payload);
    case FRAME_DONE:
        return referral->copy && referral->copy->facts.kind == ENTRY_OBJECT ? REFERRAL_COPY
                                                                            : REFERRAL_FAILED;
    default:
        return REFERRAL_FAILED;
    }
}

static enum referral_step read_after_head(struct referral *referral, const struct frame *frame,
                                          struct piece *piece)
{
    struct unpacker in = {frame->payload.bytes, false};
    if (frame->kind == FRAME_BODY && in.rest.len > 0)
        *piece = piece_share(frame->payload.blob, frame->payload.bytes);
    else if (frame->kind == FRAME_TALLY && referral->is_background)
        *piece = (struct piece){.bytes.len = unpack_up_to(&in, SLICE_SIZE)};
    else
        return frame->kind == FRAME_DONE ? REFERRAL_END : REFERRAL_FAILED;
    return REFERRAL_BODY;
}

enum referral_step referral_next(struct referral *referral, struct piece *piece)
{
    enum referral_step step = REFERRAL_WAIT;
    while (step == REFERRAL_WAIT) {
        struct frame frame;
        enum progress progress = inquiry_next(&referral->inquiry, &frame);
        if (progress == PROGRESS_WAITING)
            return REFERRAL_WAIT;
        if (progress == PROGRESS_FAILED) {
            step = REFERRAL_FAILED;
            break;
        }
        step = (referral_has_head(referral) ? read_after_head : read_before_head)(referral, &frame,
                                                                                  piece);
        piece_release(&frame.payload);
    }
    if (step == REFERRAL_COPY || step == REFERRAL_END || step == REFERRAL_FAILED)
        inquiry_end(&referral->inquiry); /* a slow client need not tie the link up */
    return step;
}

void referral_close(struct referral *referral)
{
    inquiry_end(&referral->inquiry);
    entry_assign(&referral->copy, NULL);
    piece_release(&referral->head_payload);
}
