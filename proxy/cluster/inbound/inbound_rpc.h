/* What another node has asked, and the ways of answering each kind of question. */
#pragma once

#include "proxy/cache/cache.h"
#include "proxy/cluster/link/link.h"

struct node_question {
    struct cache_loop *home;
    struct task *task;
    struct link *link;
    struct address from;

    uint64_t caller_id;
    struct view *view;
    size_t caller; /* NO_NODE if it is not in the view: it is answered, but granted nothing */
    struct unpacker fields; /* those of its kind, which last until it has ended */
    void *work;             /* its answerer's; NULL at first */
    bool has_news;
};

/* Sends the news, unless that has been done. It must come before any grant and any other frame. */
void question_send_news(struct node_question *question);

/* Sends the news and FRAME_DONE, and returns PROGRESS_DONE. */
enum progress question_conclude(struct node_question *question, struct str payload);

struct answerer {
    /* Adds frames, and is called again once they have been written or the task has been posted. */
    enum progress (*advance)(struct node_question *question); /* failing declines it */
    void (*free)(void *work);                                 /* may be NULL */
};

extern const struct answerer referral_answerer, notice_answerer, recall_answerer;
