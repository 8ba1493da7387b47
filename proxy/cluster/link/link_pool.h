/* The links that one loop has made to other nodes, kept open between questions. */
#pragma once

#include "proxy/cluster/link/link.h"
#include "proxy/cluster/protocol/node.h"

enum {
    IDLE_LINKS_MAX = 256,
    IDLE_LINK_MS = 30000, /* the callee waits twice as long */
};

struct links {
    struct loop *loop;
    const struct secret *secret;
    struct list idle; /* the latest first */
    size_t idle_count;
};

void links_init(struct links *links, struct loop *loop, const struct secret *secret);
void links_destroy(struct links *links);

/* Both return NULL if there is none: an idle link to the node, and one that is being connected. */
struct link *links_reuse(struct links *links, const struct node *node, struct task *task);
struct link *links_dial(struct links *links, const struct node *node, struct task *task);

/* Each takes the link back. The first is for one whose answer has ended. */
void links_keep(struct link *link);
void links_drop(struct link *link);
