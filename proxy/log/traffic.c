#include "proxy/log/traffic.h"

#include <arpa/inet.h>

#include "proxy/log/counters.h"
#include "proxy/log/ranking.h"

/* A client is ranked under the bytes of its address, which are cheaper to come by than its text. */
static struct str name_of(const struct address *client)
{
    if (client->any.sa_family == AF_INET)
        return (struct str){(const char *)&client->v4.sin_addr, sizeof client->v4.sin_addr};
    return (struct str){(const char *)&client->v6.sin6_addr, sizeof client->v6.sin6_addr};
}

const char *traffic_format_client(struct str name, char text[ADDRESS_TEXT_MAX])
{
    return inet_ntop(name.len == sizeof(struct in_addr) ? AF_INET : AF_INET6, name.ptr, text,
                     ADDRESS_TEXT_MAX);
}

static void rank(const struct access_entry *entry)
{
    struct str host = entry->request ? str_take(entry->request->url.host, URL_HOST_MAX) : STR("");
    char lower[URL_HOST_MAX];
    for (size_t i = 0; i < host.len; i++)
        lower[i] = ascii_lower(host.ptr[i]);
    struct str names[] = {
        [RANKING_HOSTS] = {lower, host.len}, [RANKING_CLIENTS] = name_of(entry->client)};
    ranking_add(names, entry->bytes_sent, outcome_is_hit(entry->outcome));
}

static void count_under_label(const struct access_entry *entry)
{
    int64_t bytes =
        entry->bytes_sent > entry->growth ? (int64_t)(entry->bytes_sent - entry->growth) : 0;
    counter_add(counter_of_label(entry->label, LABEL_REQUESTS), 1);
    counter_add(counter_of_label(entry->label, LABEL_SENT_BYTES), bytes);
    if (outcome_is_hit(entry->outcome)) {
        counter_add(counter_of_label(entry->label, LABEL_HITS), 1);
        counter_add(counter_of_label(entry->label, LABEL_HIT_BYTES), bytes);
    }
}

void traffic_record(const struct access_entry *entry)
{
    if (entry->label)
        count_under_label(entry);
    counter_add(COUNTER_REQUESTS + entry->outcome, 1);
    counter_add(COUNTER_SENT_BYTES + entry->outcome, (int64_t)entry->bytes_sent);
    counter_add(COUNTER_LATENCY_SUM + entry->outcome, entry->latency_us);
    counter_add(counter_of_latency(entry->outcome, latency_bucket(entry->latency_us)), 1);
    if (entry->aborted)
        counter_add(COUNTER_ABORTED, 1);
    if (entry->request)
        counter_add_repairs(COUNTER_REQUEST_REPAIRS, entry->request->repairs);
    rank(entry);
}
