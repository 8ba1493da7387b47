#include "proxy/log/recent.h"

static void forget_client(struct shown_request *shown)
{
    shown->client = (struct address){0};
    shown->user[0] = '\0';
}

void shown_request_set(struct shown_request *shown, const struct access_entry *entry)
{
    shown->client = *entry->client;
    shown->outcome = entry->outcome;
    shown->reason = entry->miss.reason;
    shown->status = entry->status;
    shown->aborted = entry->aborted;
    shown->bytes_sent = entry->bytes_sent;
    shown->bytes_saved = entry->bytes_saved;
    shown->started_us = entry->started_us;
    shown->seen_us = entry->seen_us;
    str_copy(shown->method, sizeof shown->method,
             str_take(entry->request->method_name, SHOWN_METHOD_MAX));
    str_copy(shown->user, sizeof shown->user, str_take(entry->user, SHOWN_USER_MAX));
    access_show_url(entry, shown->url);
}

void recent_add(struct recent *recent, const struct access_entry *entry)
{
    struct recent_ring *ring = outcome_is_hit(entry->outcome) ? &recent->hits : &recent->others;
    struct shown_request *shown = &ring->items[ring->added++ % RECENT_MAX];
    shown_request_set(shown, entry);
    if (entry->forgets_client)
        forget_client(shown);
}

void recent_forget_clients(struct recent *recent)
{
    for (size_t i = 0; i < RECENT_MAX; i++) {
        forget_client(&recent->hits.items[i]);
        forget_client(&recent->others.items[i]);
    }
}
