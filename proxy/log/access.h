/* The access log, in Squid's native format or as JSON lines. Any thread may write to it, and none
 * waits. */
#pragma once

#include "base/address.h"
#include "proxy/config/config.h"
#include "proxy/http/request.h"
#include "proxy/log/misses.h"
#include "proxy/rules/registry.h"

/* How a request was answered: name, label in the metrics, and Squid's code. Hits come first. */
#define OUTCOMES(X)                                                                                \
    X(MEMORY_HIT, "memory_hit", "TCP_MEM_HIT")                                                     \
    X(DISK_HIT, "disk_hit", "TCP_HIT")                                                             \
    X(REMOTE_HIT, "remote_hit", "TCP_HIT")                                                         \
    X(STALE_HIT, "stale_hit", "TCP_REFRESH_FAIL_OLD")                                              \
    X(COLLAPSED, "collapsed", "TCP_CF_HIT")                                                        \
    X(REVALIDATED, "revalidated", "TCP_REFRESH_UNMODIFIED")                                        \
    X(MISS, "miss", "TCP_MISS")                                                                    \
    X(TUNNEL, "tunnel", "TCP_TUNNEL")                                                              \
    X(OWN, "own", "NONE")                                                                          \
    X(DENIED, "denied", "TCP_DENIED")                                                              \
    X(ERROR, "error", "NONE")

enum outcome {
#define X(name, label, code) OUTCOME_##name,
    OUTCOMES(X)
#undef X
    OUTCOME_COUNT
};

extern const char *const outcome_names[OUTCOME_COUNT];

/* Whether the body came without a download of its own. */
static inline bool outcome_is_hit(enum outcome outcome)
{
    return outcome < OUTCOME_MISS;
}

struct access_entry {
    const struct address *client;
    const struct request *request; /* NULL if it could not be parsed */
    struct str user, content_type; /* either may be empty */
    const char *parent;            /* the host of the parent proxy, if the request went that way */
    const char *manager;           /* the name of the node that it was forwarded to, or NULL */
    enum registry registry;        /* of its host, whose URLs may hold tokens */
    enum outcome outcome;
    struct miss miss;
    int status;
    bool aborted;
    bool forgets_client; /* its address is for the access log alone */
    uint64_t body_size;
    int64_t started_us, seen_us; /* by latency_clock; the second is now, roughly */
    uint64_t bytes_sent, bytes_saved;
    uint64_t counted_sent, counted_saved; /* of those, while the reply was under way */

    unsigned label;     /* of its service or registry, or 0 */
    uint64_t growth;    /* how many of the uncounted bytes the mirror has added to the origin's */
    int64_t elapsed_ms; /* until the reply ended */
    int64_t latency_us; /* until its head was ready */
};

enum {
    SHOWN_URL_MAX = URL_HOST_MAX
};

/* The request's URL as the log has it, but never with its query, and cut to fit. */
struct str access_show_url(const struct access_entry *entry, char url[SHOWN_URL_MAX + 1]);

struct access_log;

/* Opens `log.access`, which is not off, and keeps no pointer. Returns NULL and sets errno. */
struct access_log *access_log_from_config(const struct config *config);
void access_log_write(struct access_log *log, const struct access_entry *entry);
void access_log_reopen(struct access_log *log);
void access_log_close(struct access_log *log); /* accepts NULL */
