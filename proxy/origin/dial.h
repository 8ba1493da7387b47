/* Connects to the first of several addresses that answers (RFC 8305). */
#pragma once

#include "proxy/origin/upstream.h"

/* The addresses must outlive it. Returns NULL if memory is short. */
struct dial *dial_start(const struct upstream *upstream, const struct host_addresses *addresses,
                        struct task *waiter);

/* When done, `*fd` is the caller's, and leads to `*address`. On failure, `*error` is an errno. */
enum progress dial_advance(struct dial *dial, int *fd, struct address *address, int *error);

void dial_free(struct dial *dial); /* accepts NULL */
