#include "proxy/cluster/link/rpc.h"

#include "proxy/log/counters.h"

struct buf *inquiry_begin(struct inquiry *inquiry, struct links *links, struct view *view,
                          size_t node, enum frame_kind kind, struct task *asker)
{
    const struct ring *ring = view->ring;
    *inquiry = (struct inquiry){
        .view = view_hold(view),
        .node = node,
        .patience_ms = view->config->cluster.timeout,
        .departure = view_depart(view, node),
        .links = links,
        .asker = asker,
        .kind = kind,
        .link = links_reuse(links, &ring->nodes[node], asker),
    };
    inquiry->is_reused = inquiry->link != NULL;
    if (!inquiry->link)
        inquiry->link = links_dial(links, &ring->nodes[node], asker);
    pack_number(&inquiry->question, ring->nodes[ring->self].id);
    pack_number(&inquiry->question, ring->nodes[node].id);
    bookmark_pack(&inquiry->question, inquiry->departure.bookmark);
    counter_add(kind == FRAME_PULSE ? COUNTER_CLUSTER_PULSES : COUNTER_CLUSTER_QUESTIONS, 1);
    return &inquiry->question;
}

static bool read_news(struct inquiry *inquiry, struct str payload)
{
    struct unpacker in = {payload, false};
    struct news news = news_unpack(&in);
    news.era = (uint32_t)unpack_up_to(&in, UINT32_MAX);
    if (!in.failed)
        view_read_news(inquiry->view, inquiry->node, &news, &inquiry->departure);
    inquiry->news_end = news.end;
    return !in.failed;
}

static enum progress receive(struct inquiry *inquiry, struct frame *frame)
{
    enum progress progress;
    while ((progress = link_receive(inquiry->link, frame)) == PROGRESS_DONE) {
        enum frame_kind kind = frame->kind;
        inquiry->is_answered = true;
        inquiry->is_over = kind == FRAME_DONE || kind == FRAME_DECLINED;
        if (kind != FRAME_PATIENCE && kind != FRAME_NEWS && kind != FRAME_DECLINED)
            break;
        bool goes_on =
            kind == FRAME_NEWS ? read_news(inquiry, frame->payload.bytes) : kind == FRAME_PATIENCE;
        piece_release(&frame->payload);
        if (!goes_on)
            return PROGRESS_FAILED;
    }
    return progress;
}

static enum progress converse(struct inquiry *inquiry, struct frame *frame)
{
    struct link *link = inquiry->link;
    if (!link || inquiry->question.failed)
        return PROGRESS_FAILED;
    enum progress progress = link_greet(link);
    if (progress != PROGRESS_DONE)
        return progress;
    if (!inquiry->is_sent)
        link_send(link, inquiry->kind, buf_str(&inquiry->question));
    inquiry->is_sent = true;
    return link_flush(link) == PROGRESS_FAILED ? PROGRESS_FAILED : receive(inquiry, frame);
}

/* The callee may have closed a kept link at the moment at which it was taken. */
static bool dial_again(struct inquiry *inquiry)
{
    if (!inquiry->is_reused || inquiry->is_answered)
        return false;
    links_drop(inquiry->link);
    inquiry->link =
        links_dial(inquiry->links, &inquiry->view->ring->nodes[inquiry->node], inquiry->asker);
    inquiry->is_reused = inquiry->is_sent = false;
    return true;
}

enum progress inquiry_next(struct inquiry *inquiry, struct frame *frame)
{
    uint64_t before = inquiry->link ? inquiry->link->bytes_read : 0;
    /* If it was this node that stood still, the answer is waiting unseen. */
    if (inquiry->link && inquiry->silence.expired)
        inquiry->link->transport.readable = true;
    enum progress progress = converse(inquiry, frame);
    if (progress == PROGRESS_FAILED && dial_again(inquiry))
        progress = converse(inquiry, frame);
    if (progress != PROGRESS_WAITING || inquiry->link->bytes_read != before)
        timeout_stop(&inquiry->silence);
    if (progress != PROGRESS_WAITING)
        return progress;
    if (inquiry->silence.expired)
        return PROGRESS_FAILED;
    if (!timeout_is_running(&inquiry->silence))
        timeout_start(&inquiry->silence, inquiry->asker, inquiry->patience_ms);
    link_wait(inquiry->link, true);
    return PROGRESS_WAITING;
}

uint64_t inquiry_accept(const struct inquiry *inquiry, uint64_t object)
{
    return view_accept(inquiry->view, inquiry->node, object, inquiry->news_end,
                       &inquiry->departure);
}

void inquiry_end(struct inquiry *inquiry)
{
    if (inquiry->link)
        (inquiry->is_over ? links_keep : links_drop)(inquiry->link);
    timeout_stop(&inquiry->silence);
    buf_free(&inquiry->question);
    view_release(inquiry->view);
    *inquiry = (struct inquiry){0};
}
