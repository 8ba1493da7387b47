/*
 * Name lookups on the loop, by c-ares, with a cache. Changes to resolv.conf and the hosts file are
 * followed within a second. For its loop's thread only.
 */
#pragma once

#include "base/progress.h"
#include "proxy/dns/name_servers.h"

struct resolution {
    enum progress progress;
    struct host_addresses addresses; /* when done */
    const char *error;               /* when failed */
    bool is_short_of_descriptors;    /* when failed: the cause is here, and asking again may work */

    /* Private. */
    struct list link;
    struct task *waiter;
};

struct resolver;

/*
 * With no name servers, those of resolv.conf are used. Logs the cause and returns NULL on failure.
 */
struct resolver *resolver_new(struct loop *loop, const struct address_list *name_servers);
void resolver_free(struct resolver *resolver); /* accepts NULL */

/* `host` may be an IP literal. If the resolution is left waiting, `waiter` is posted at its end. */
void resolver_ask(struct resolver *resolver, struct str host, struct resolution *resolution,
                  struct task *waiter);

/* Harmless on one that has ended, or is zeroed. */
void resolution_cancel(struct resolution *resolution);
