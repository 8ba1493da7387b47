#include "proxy/dns/name_lookup.h"

#include <stdlib.h>
#include <unistd.h>

#include "proxy/event/timeout.h"

/* Each delay follows the one before. IPv6 waits longer, since its routes often lead nowhere. */
static const struct {
    int family;
    uint64_t delay_ms;
} FAMILIES[] = {{AF_INET, 50}, {AF_INET6, 1000}};

struct name_lookup {
    struct name_servers *servers;
    const char *name;
    struct task *waiter;
    bool is_partial;
    struct timeout next_server, next_family;
    size_t servers_asked, families_asked;
    struct dns_query alone[COUNT_OF(FAMILIES)]; /* to the server that was asked last */
    struct dns_query both[];                    /* one for each server */
};

static void ask_next_server(struct name_lookup *lookup)
{
    size_t index = lookup->servers_asked++;
    name_servers_ask(lookup->servers, index, lookup->name, AF_UNSPEC, &lookup->both[index],
                     lookup->waiter);
    timeout_start(&lookup->next_server, lookup->waiter,
                  name_servers_timeout(lookup->servers, index));
    lookup->families_asked = 0;
    timeout_start(&lookup->next_family, lookup->waiter, FAMILIES[0].delay_ms);
}

static void ask_next_family(struct name_lookup *lookup)
{
    size_t index = lookup->families_asked++;
    dns_query_reset(&lookup->alone[index]);
    name_servers_ask(lookup->servers, lookup->servers_asked - 1, lookup->name,
                     FAMILIES[index].family, &lookup->alone[index], lookup->waiter);
    if (lookup->families_asked < COUNT_OF(FAMILIES))
        timeout_start(&lookup->next_family, lookup->waiter, FAMILIES[index + 1].delay_ms);
    else
        timeout_stop(&lookup->next_family);
}

struct name_lookup *name_lookup_start(struct name_servers *servers, const char *name,
                                      struct task *waiter)
{
    struct name_lookup *lookup =
        calloc(1, sizeof *lookup + name_servers_count(servers) * sizeof lookup->both[0]);
    if (!lookup)
        return NULL;
    *lookup = (struct name_lookup){.servers = servers, .name = name, .waiter = waiter};
    ask_next_server(lookup);
    return lookup;
}

/* Notes which of the servers before this one have been overtaken. */
static void pass_over(struct name_lookup *lookup, size_t answering)
{
    for (size_t i = 0; i < answering; i++) {
        if (dns_query_is_under_way(&lookup->both[i]))
            name_servers_shorten_timeout(lookup->servers, i);
    }
}

static bool has_outcome(const struct dns_query *query, enum dns_outcome outcome)
{
    return query->is_answered && query->answer.outcome == outcome;
}

static bool is_decisive(const struct dns_query *query)
{
    return query->is_answered && query->answer.outcome != DNS_FAILED;
}

static bool is_any_server_awaited(const struct name_lookup *lookup)
{
    for (size_t i = 0; i < lookup->servers_asked; i++) {
        if (dns_query_is_under_way(&lookup->both[i]))
            return true;
    }
    return false;
}

/* With one family's addresses in use, only a fuller answer takes their place. */
static enum name_lookup_step complete(struct name_lookup *lookup, struct dns_answer *answer)
{
    for (const struct dns_query *q = lookup->both; q < lookup->both + lookup->servers_asked; q++) {
        if (has_outcome(q, DNS_FOUND)) {
            if (!q->answer.may_lack_ipv4)
                *answer = q->answer;
            return NAME_LOOKUP_END;
        }
    }
    return is_any_server_awaited(lookup) ? NAME_LOOKUP_WAIT : NAME_LOOKUP_END;
}

/* Connecting a datagram socket sends nothing. */
static bool has_route(const struct address *address)
{
    int fd = socket(address->any.sa_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return false;
    bool is_routed = connect(fd, &address->any, address_size(address)) == 0;
    close(fd);
    return is_routed;
}

static enum name_lookup_step take_answer(struct name_lookup *lookup, struct dns_answer *answer)
{
    for (size_t i = 0; i < lookup->servers_asked; i++) {
        if (is_decisive(&lookup->both[i])) {
            pass_over(lookup, i);
            *answer = lookup->both[i].answer;
            return NAME_LOOKUP_END;
        }
    }
    for (size_t i = 0; i < COUNT_OF(FAMILIES); i++) {
        const struct dns_query *query = &lookup->alone[i];
        /* Some servers deny a name that only lacks IPv6 (RFC 4074, section 4.2). */
        bool is_denied = FAMILIES[i].family == AF_INET && has_outcome(query, DNS_NO_SUCH_NAME);
        lookup->is_partial =
            has_outcome(query, DNS_FOUND) && has_route(&query->answer.addresses.items[0]);
        if (lookup->is_partial || is_denied) {
            pass_over(lookup, lookup->servers_asked - 1);
            *answer = query->answer;
            answer->may_lack_ipv4 = FAMILIES[i].family == AF_INET6;
            return is_denied ? NAME_LOOKUP_END : NAME_LOOKUP_PARTIAL;
        }
    }
    return NAME_LOOKUP_WAIT;
}

enum name_lookup_step name_lookup_next(struct name_lookup *lookup, struct dns_answer *answer)
{
    if (lookup->is_partial)
        return complete(lookup, answer);
    enum name_lookup_step step = take_answer(lookup, answer);
    if (step != NAME_LOOKUP_WAIT)
        return step;

    const struct dns_query *latest = &lookup->both[lookup->servers_asked - 1];
    bool has_next = lookup->servers_asked < name_servers_count(lookup->servers);
    if (has_next && (latest->is_answered || lookup->next_server.expired)) {
        ask_next_server(lookup);
    } else if (!is_any_server_awaited(lookup)) {
        *answer = latest->answer;
        return NAME_LOOKUP_END;
    } else if (lookup->next_family.expired) {
        ask_next_family(lookup);
    }
    return NAME_LOOKUP_WAIT;
}

void name_lookup_free(struct name_lookup *lookup)
{
    if (!lookup)
        return;
    for (size_t i = 0; i < lookup->servers_asked; i++)
        dns_query_reset(&lookup->both[i]);
    for (size_t i = 0; i < COUNT_OF(FAMILIES); i++)
        dns_query_reset(&lookup->alone[i]);
    timeout_stop(&lookup->next_server);
    timeout_stop(&lookup->next_family);
    free(lookup);
}
