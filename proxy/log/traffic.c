#include "proxy/log/traffic.h"

#include "proxy/log/counters.h"

void traffic_record(const struct access_entry *entry)
{
    counter_add(COUNTER_REQUESTS + entry->outcome, 1);
    counter_add(COUNTER_SENT_BYTES + entry->outcome, (int64_t)entry->bytes_sent);
    if (entry->aborted)
        counter_add(COUNTER_ABORTED, 1);
}
