/*
 * One question to another node. Its asker pulls the answer frame by frame, and is posted whenever
 * there may be another. The news that comes with the answer is read here.
 */
#pragma once

#include "proxy/cluster/link/link_pool.h"
#include "proxy/cluster/protocol/view.h"
#include "proxy/event/timeout.h"

/* A zeroed inquiry is idle. It must not be moved once it has begun. */
struct inquiry {
    struct view *view; /* NULL while it is idle */
    size_t node;
    uint64_t patience_ms; /* for silence; cluster.timeout at first */
    struct departure departure;

    /* Private. */
    struct links *links;
    struct task *asker;
    enum frame_kind kind;
    struct buf question;
    struct link *link;
    bool is_reused, is_sent, is_answered, is_over;
    struct bookmark news_end;
    struct timeout silence;
};

/* Returns the buffer to add the question's own fields to. The node must be present. */
struct buf *inquiry_begin(struct inquiry *inquiry, struct links *links, struct view *view,
                          size_t node, enum frame_kind kind, struct task *asker);

/* The payload is the caller's. FRAME_DONE is the last, and an answer that is declined fails. */
enum progress inquiry_next(struct inquiry *inquiry, struct frame *frame);

/* The stamp for a copy or token that the answer has granted, or 0. */
uint64_t inquiry_accept(const struct inquiry *inquiry, uint64_t object);

/* Breaks it off if it is under way, and leaves it idle. */
void inquiry_end(struct inquiry *inquiry);
