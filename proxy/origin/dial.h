/* Connects to the first of several addresses that answers (RFC 8305). */
#pragma once

#include "proxy/event/timeout.h"
#include "proxy/event/watch.h"
#include "proxy/origin/resolver.h"

struct dial_attempt {
    struct task *waiter;
    struct watch *watch; /* NULL unless it is under way */
    int fd;
    bool has_ended;
};

/* A zeroed dial is idle. It must not be moved once started. */
struct dial {
    const struct host_addresses *addresses;
    struct task *waiter;
    size_t started;
    size_t winner; /* when done, the index of its address */
    struct timeout head_start;
    int error; /* the errno of the latest failure */
    struct dial_attempt attempts[HOST_ADDRESSES_MAX];
};

void dial_start(struct dial *dial, const struct host_addresses *addresses, struct task *waiter);

/* When done, `*fd` is the caller's. */
enum progress dial_advance(struct dial *dial, int *fd);

void dial_end(struct dial *dial);
