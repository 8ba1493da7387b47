/* Counters and gauges. Each thread adds to its own copy, and a reader sums the copies. */
#pragma once

#include <stdint.h>

#include "proxy/http/storable.h"
#include "proxy/log/access.h"
#include "proxy/log/latency.h"
#include "proxy/rules/labels.h"

/* name, Prometheus type, metric name after "wisecache_", help */
#define COUNTERS(X)                                                                                \
    X(CONNECTIONS, gauge, "connections", "Open client connections.")                               \
    X(ACCEPTED, counter, "connections_accepted_total", "Client connections accepted.")             \
    X(TURNED_AWAY, counter, "connections_refused_total", "Connections refused at the limit.")      \
    X(EVICTED, counter, "connections_evicted_total", "Stalled connections closed to make room.")   \
    X(ABORTED, counter, "replies_aborted_total", "Replies that were cut short.")                   \
    X(SAVED_BYTES, counter, "saved_bytes_total", "Bytes sent that needed no download.")            \
    X(ORIGIN_ACTIVE, gauge, "origin_fetches", "Requests to origins that are under way.")           \
    X(ORIGIN_REQUESTS, counter, "origin_requests_total", "Requests to origins.")                   \
    X(ORIGIN_CONNECTIONS, counter, "origin_connections_total", "Connections made to origins.")     \
    X(ORIGIN_ERRORS, counter, "origin_errors_total", "Requests to origins that failed.")           \
    X(ORIGIN_BYTES, counter, "origin_bytes_total", "Body bytes received from origins.")            \
    X(LIMIT_WAITING, gauge, "limit_waiting", "Transfers that a bandwidth limit is holding back.")  \
    X(MEMORY_BYTES, gauge, "memory_bytes", "Bytes held by the memory cache.")                      \
    X(MEMORY_ENTRIES, gauge, "memory_entries", "Objects and slices in the memory cache.")          \
    X(MEMORY_EVICTIONS, counter, "memory_evictions_total", "Entries evicted from memory.")         \
    X(MEMORY_DIRTY, gauge, "memory_dirty_heads", "Revalidated heads not yet written to disk.")     \
    X(HEADS_WRITTEN, counter, "head_writes_total", "Revalidated heads written to disk.")           \
    X(REVALIDATIONS, counter, "revalidations_total", "Stored replies that an origin confirmed.")   \
    X(RECORDS_STORED, counter, "stored_total", "Objects and slices handed to the store.")          \
    X(RECORDS_SHED, counter, "shed_total", "Objects and slices not stored for a busy disk queue.") \
    X(DELAYED_RECORDED, counter, "delayed_recorded_total", "URLs recorded to be stored later.")    \
    X(DELAYED_PENDING, gauge, "delayed_pending", "Recorded URLs that are not yet stored.")         \
    X(DELAYED_DROPPED, counter, "delayed_dropped_total", "Recorded URLs that were given up.")      \
    X(DELAYED_FROM_MEMORY, counter, "delayed_from_memory_total", "URLs stored later from memory.") \
    X(DELAYED_REFETCHED, counter, "delayed_refetched_total", "URLs fetched again to be stored.")   \
    X(DELAYED_BYTES, counter, "delayed_refetched_bytes_total", "Body bytes fetched again.")        \
    X(LOG_DROPPED, counter, "log_lines_dropped_total", "Log lines lost to a slow or full disk.")   \
    X(HTTPS_HANDSHAKES, counter, "https_handshakes_total", "TLS handshakes with clients.")         \
    X(HTTPS_RESUMED, counter, "https_resumed_total", "Handshakes that resumed a session.")         \
    X(HTTPS_REFUSED, counter, "https_refused_total", "Handshakes that clients refused.")           \
    X(HTTPS_TUNNELLED, counter, "https_tunnelled_total", "Tunnels to hosts that are listed.")      \
    X(HTTPS_ISSUED, counter, "https_certificates_total", "Certificates issued for hosts.")         \
    X(CLUSTER_PEER_REQUESTS, counter, "cluster_referred_total",                                    \
      "Requests referred to their managers.")                                                      \
    X(CLUSTER_SERVED, counter, "cluster_served_total", "Requests served for other nodes.")         \
    X(CLUSTER_RPCS, counter, "cluster_questions_total", "Calls to nodes, but for heartbeats.")     \
    X(CLUSTER_HEARTBEATS, counter, "cluster_pulses_total",                                         \
      "Timed requests for invalidation sets.")                                                     \
    X(CLUSTER_COPIES_KEPT, counter, "cluster_copies_kept_total", "Copies received from managers.") \
    X(CLUSTER_COPIES_RECALLED, counter, "cluster_copies_recalled_total",                           \
      "Hits in a holder's memory.")                                                                \
    X(CLUSTER_INVALIDATIONS, counter, "cluster_invalidations_total",                               \
      "Invalidations from managers.")                                                              \
    X(CLUSTER_OVERFLOWS, counter, "cluster_overflows_total", "Invalidation sets that overflowed.") \
    X(CLUSTER_TOKENS_GRANTED, counter, "cluster_tokens_granted_total", "Write tokens granted.")    \
    X(CLUSTER_TOKENS_REVOKED, counter, "cluster_tokens_revoked_total",                             \
      "Write tokens called back.")                                                                 \
    X(CLUSTER_WRITES_COVERED, counter, "cluster_writes_covered_total",                             \
      "Writes made under a token.")                                                                \
    X(CLUSTER_WRITES_PENDING, gauge, "cluster_writes_pending",                                     \
      "Writes that a node has yet to hear of.")                                                    \
    X(CLUSTER_WRITES_DROPPED, counter, "cluster_writes_dropped_total",                             \
      "Writes that had no room to wait.")                                                          \
    X(CLUSTER_HANDOFFS, counter, "cluster_letters_total", "Writes left in etcd for other nodes.")  \
    X(CLUSTER_IMPOSTORS, counter, "cluster_impostors_total", "Connections that lacked the secret.")

/* What is counted for each service or registry. */
enum label_figure {
    LABEL_REQUESTS,
    LABEL_HITS,
    LABEL_SENT_BYTES,
    LABEL_HIT_BYTES,
    LABEL_FIGURES
};

enum counter {
#define X(name, type, metric, help) COUNTER_##name,
    COUNTERS(X)
#undef X
    COUNTER_PINS_REFUSED, /* before the store was asked, to whose own count it is added */
    /* Labelled families: add an `enum outcome`, `unstored` or `repair` to the first of each. */
    COUNTER_REQUESTS,
    COUNTER_SENT_BYTES = COUNTER_REQUESTS + OUTCOME_COUNT,
    COUNTER_UNSTORED = COUNTER_SENT_BYTES + OUTCOME_COUNT,
    COUNTER_REQUEST_REPAIRS = COUNTER_UNSTORED + UNSTORED_COUNT,
    COUNTER_REPLY_REPAIRS = COUNTER_REQUEST_REPAIRS + REPAIR_COUNT,
    COUNTER_LATENCY_SUM = COUNTER_REPLY_REPAIRS + REPAIR_COUNT, /* microseconds */
    COUNTER_LATENCY = COUNTER_LATENCY_SUM + OUTCOME_COUNT,
    COUNTER_LABELS = COUNTER_LATENCY + OUTCOME_COUNT * LATENCY_BUCKETS,
    COUNTER_COUNT = COUNTER_LABELS + LABELS_MAX * LABEL_FIGURES
};

static inline enum counter counter_of_latency(enum outcome outcome, size_t bucket)
{
    return (enum counter)(COUNTER_LATENCY + (size_t)outcome * LATENCY_BUCKETS + bucket);
}

static inline enum counter counter_of_label(unsigned label, enum label_figure figure)
{
    return (enum counter)(COUNTER_LABELS + (label - 1) * LABEL_FIGURES + figure);
}

void counter_add(enum counter counter, int64_t amount);
int64_t counter_read(enum counter counter);

/* Counts one message's repairs in COUNTER_REQUEST_REPAIRS or COUNTER_REPLY_REPAIRS. */
void counter_add_repairs(enum counter family, repair_set repairs);
