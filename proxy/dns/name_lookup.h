/*
 * One lookup of a name: which server is asked for what, and when.
 *
 * The servers are asked in their order, each when the one before has failed or is overdue. The
 * first that knows the name, or knows that there is none, decides.
 *
 * A server is asked for both families in one query, so that both come from the same search domain,
 * or from the hosts file. c-ares tells nothing until it has both, and some servers never answer
 * one. So if that query is slow, each family is asked for alone, and the first addresses to which
 * this host has a route serve meanwhile.
 */
#pragma once

#include "proxy/dns/name_servers.h"

struct name_lookup;

/* The servers and the name must outlive it. Returns NULL if memory is short. */
struct name_lookup *name_lookup_start(struct name_servers *servers, const char *name,
                                      struct task *waiter);

enum name_lookup_step {
    NAME_LOOKUP_WAIT,
    NAME_LOOKUP_PARTIAL, /* `answer` has one family's addresses; comes at most once */
    NAME_LOOKUP_END,     /* `answer` is final; not to be called again */
};

/* `answer` must be the same each time. */
enum name_lookup_step name_lookup_next(struct name_lookup *lookup, struct dns_answer *answer);

void name_lookup_free(struct name_lookup *lookup); /* accepts NULL */
