/*
 * Name lookups on the loop, by c-ares, with a cache. libcurl's own would cost a thread each, and
 * block the loop when a request is given up.
 */
#pragma once

#include "proxy/base/progress.h"
#include "proxy/config/config.h"
#include "proxy/event/loop.h"

enum {
    HOST_ADDRESSES_MAX = 8
};

/* In the order in which to try them: the two families in turn. Their ports are 0. */
struct host_addresses {
    size_t count;
    struct address items[HOST_ADDRESSES_MAX];
};

struct resolution {
    enum progress progress;
    struct host_addresses addresses; /* when done */
    const char *error;               /* when failed */

    /* Private. */
    struct list link;
    struct task *waiter;
};

struct resolver;

/* With no name servers, those of resolv.conf are used. Logs the cause and returns NULL on failure.
 */
struct resolver *resolver_new(struct loop *loop, const struct address_list *name_servers);
void resolver_free(struct resolver *resolver); /* accepts NULL */

/* `host` may be an IP literal. If the resolution is left waiting, `waiter` is posted at its end. */
void resolver_ask(struct resolver *resolver, struct str host, struct resolution *resolution,
                  struct task *waiter);

/* Harmless on one that has ended, or is zeroed. */
void resolution_cancel(struct resolution *resolution);
