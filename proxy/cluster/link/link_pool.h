/* The links that one loop has made to other nodes, kept open between RPCs. */
#pragma once

#include "proxy/cluster/link/link.h"
#include "proxy/cluster/protocol/node.h"

enum {
    IDLE_LINKS_MAX = 256,
    IDLE_LINK_MS = 30000, /* the callee waits twice as long */
};

struct link_pool {
    struct loop *loop;
    const struct secret *secret;
    struct list idle; /* the latest first */
    size_t idle_count;
};

void link_pool_init(struct link_pool *pool, struct loop *loop, const struct secret *secret);
void link_pool_destroy(struct link_pool *pool);

/* Both return NULL if there is none: an idle link to the node, and one that is being connected. */
struct link *link_pool_reuse(struct link_pool *pool, const struct node *node, struct task *task);
struct link *link_pool_dial(struct link_pool *pool, const struct node *node, struct task *task);

/* Each takes the link back. The first is for one whose answer has ended. */
void link_pool_keep(struct link *link);
void link_pool_drop(struct link *link);
