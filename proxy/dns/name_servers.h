/*
 * The name servers, each behind a c-ares channel of its own. Given them all, version 1.18 waits for
 * a dead one in every lookup, and 1.34 changes their order after a single lost query.
 */
#pragma once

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

struct dns_answer {
    enum dns_outcome {
        DNS_FOUND,
        DNS_NO_SUCH_NAME,
        DNS_NO_ADDRESS,
        DNS_FAILED, /* another server may know */
        DNS_SHORT_OF_DESCRIPTORS,
    } outcome;
    const char *error; /* unless found */
    struct host_addresses addresses;
    int ttl;            /* seconds: the least of the addresses' and their aliases' */
    bool may_lack_ipv4; /* it has none, and a query went unanswered */
};

/* Zeroed at first. */
struct dns_query {
    bool is_answered;
    struct dns_answer answer;
    struct dns_call *call; /* private */
};

struct name_servers;

/* With none configured, those of resolv.conf. Returns NULL and sets `error` on failure. */
struct name_servers *name_servers_new(struct loop *loop, const struct address_list *configured,
                                      const char **error);
void name_servers_free(struct name_servers *servers); /* its queries fail; accepts NULL */
size_t name_servers_count(const struct name_servers *servers);

/* Whether resolv.conf or the hosts file has changed since they were made. */
bool name_servers_are_outdated(const struct name_servers *servers);

/* Looks in the hosts file, and asks one server, with the search domains. Then posts `waiter`. */
void name_servers_ask(struct name_servers *servers, size_t index, const char *name, int family,
                      struct dns_query *query, struct task *waiter);

/* How long to wait for a server before the next is asked too. Any answer from it restores that. */
uint64_t name_servers_timeout(const struct name_servers *servers, size_t index);
void name_servers_shorten_timeout(struct name_servers *servers, size_t index);

static inline bool dns_query_is_under_way(const struct dns_query *query)
{
    return query->call != NULL;
}

/* Leaves it as if it had never been asked. */
void dns_query_reset(struct dns_query *query);
