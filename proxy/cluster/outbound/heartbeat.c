#include "proxy/cluster/outbound/heartbeat.h"

void pulses_send(struct pulses *pulses, struct view *view)
{
    for (size_t node = 0; node < view->ring->present_count; node++) {
        struct inquiry *inquiry = &pulses->inquiries[node];
        if (inquiry->view != view)
            inquiry_end(inquiry);
        if (!inquiry->view && node != view->ring->self)
            inquiry_begin(inquiry, &pulses->home->links, view, node, FRAME_PULSE, pulses->task);
    }
}

void pulses_collect(struct pulses *pulses)
{
    for (size_t node = 0; node < NODES_PRESENT_MAX; node++) {
        struct inquiry *inquiry = &pulses->inquiries[node];
        struct frame done = {0};
        if (inquiry->view && inquiry_next(inquiry, &done) != PROGRESS_WAITING)
            inquiry_end(inquiry);
        piece_release(&done.payload);
    }
}

void pulses_stop(struct pulses *pulses)
{
    for (size_t node = 0; node < NODES_PRESENT_MAX; node++)
        inquiry_end(&pulses->inquiries[node]);
}
