#include "proxy/log/traffic.h"

#include <arpa/inet.h>

#include "base/numbers.h"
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

static void rank(const struct access_entry *entry, const struct tally *tally)
{
    struct str host = entry->request ? str_take(entry->request->url.host, URL_HOST_MAX) : STR("");
    char lower[URL_HOST_MAX];
    for (size_t i = 0; i < host.len; i++)
        lower[i] = ascii_lower(host.ptr[i]);
    struct str names[RANKING_COUNT] = {
        [RANKING_HOSTS] = {lower, host.len},
        [RANKING_CLIENTS] = entry->forgets_client ? STR("") : name_of(entry->client),
    };
    ranking_add(names, tally);
}

static void count_under_label(const struct access_entry *entry, const struct tally *tally)
{
    uint64_t sent = tally->sent_bytes - entry->growth;
    counter_add(counter_of_label(entry->label, LABEL_REQUESTS), (int64_t)tally->requests);
    counter_add(counter_of_label(entry->label, LABEL_HITS), (int64_t)tally->hits);
    counter_add(counter_of_label(entry->label, LABEL_SENT_BYTES), (int64_t)sent);
    counter_add(counter_of_label(entry->label, LABEL_HIT_BYTES),
                (int64_t)u64_min(sent, tally->hit_bytes));
}

static void count(const struct access_entry *entry, bool has_ended)
{
    struct tally tally = {
        .requests = has_ended,
        .hits = has_ended && outcome_is_hit(entry->outcome),
        .sent_bytes = entry->bytes_sent - entry->counted_sent,
        .hit_bytes = entry->bytes_saved - entry->counted_saved,
    };
    counter_add(COUNTER_SENT_BYTES + entry->outcome, (int64_t)tally.sent_bytes);
    counter_add(COUNTER_SAVED_BYTES, (int64_t)tally.hit_bytes);
    if (entry->label)
        count_under_label(entry, &tally);
    rank(entry, &tally);
}

void traffic_record_progress(const struct access_entry *entry)
{
    count(entry, false);
}

static void note_download(const struct access_entry *entry)
{
    const struct miss *miss = &entry->miss;
    char url[SHOWN_URL_MAX + 1];
    if (entry->aborted && miss_was_stored(miss->reason))
        misses_note(miss->url_hash, MISS_NONE); /* or it would seem to have been evicted */
    else if (!entry->aborted && misses_note_download(miss->download_hash, entry->body_size))
        ranking_add_repeat(access_show_url(entry, url), entry->bytes_sent - entry->bytes_saved,
                           miss);
}

void traffic_record(const struct access_entry *entry)
{
    count(entry, true);
    if (entry->miss.download_hash)
        note_download(entry);
    counter_add(COUNTER_REQUESTS + entry->outcome, 1);
    counter_add(COUNTER_LATENCY_SUM + entry->outcome, entry->latency_us);
    counter_add(counter_of_latency(entry->outcome, latency_bucket(entry->latency_us)), 1);
    if (entry->aborted)
        counter_add(COUNTER_ABORTED, 1);
    if (entry->request)
        counter_add_repairs(COUNTER_REQUEST_REPAIRS, entry->request->repairs);
}
