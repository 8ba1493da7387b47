#include "proxy/cluster/inbound/inbound_rpc.h"

void question_send_news(struct node_question *question)
{
    if (question->has_news)
        return;
    question->has_news = true;
    struct buf *out = link_begin_frame(question->link);
    if (question->caller == NO_NODE) {
        news_pack_head(out, (struct bookmark){0}, false, 0);
    } else {
        bool vouches = cluster_may_serve(question->home->cluster.cluster);
        directory_write_news(view_lock(question->view), question->caller, vouches, out);
        view_unlock(question->view);
    }
    pack_number(out, question->view->ring->era);
    link_end_frame(question->link, FRAME_NEWS);
}

enum progress question_conclude(struct node_question *question, struct str payload)
{
    question_send_news(question);
    link_send(question->link, FRAME_DONE, payload);
    return PROGRESS_DONE;
}
