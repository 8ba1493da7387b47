/* Requests that are meant for the proxy itself: its PAC script, its CA, PURGE and the like. */
#pragma once

#include "proxy/cache/objects/durable.h"
#include "proxy/cache/objects/peers.h"
#include "proxy/client/client.h"

enum own_topic {
    OWN_NOTHING, /* the request is for an origin */
    OWN_PAC,
    OWN_CA,
    OWN_LANCACHE, /* its heartbeat, or a loop by its account */
    OWN_PURGE,
    OWN_OPTIONS,
    OWN_TRACE,
};

enum own_topic own_topic_of(const struct client *client, const struct request *request);

/* Whether it is for clients that are not set up yet, and so needs no password. */
static inline bool own_topic_is_public(enum own_topic topic)
{
    return topic == OWN_PAC || topic == OWN_CA || topic == OWN_LANCACHE;
}

/* Whether the request is for the proxy port itself, as for a web server. */
bool own_site_is_asked(const struct client *client, const struct request *request);

/* Zeroed but for its topic at first. */
struct own_answer {
    enum own_topic topic;
    int status;
    const char *content_type; /* NULL if there is no body */
    struct buf fields;        /* beside the usual ones */
    struct buf body;

    /* Private. */
    bool is_purging;
    uint64_t purged;
    struct durable_wait sync;
    const struct peers *peers; /* NULL unless it waits for them */
    struct invalidation_wait others;
};

/* When it is done, the answer has its status and body. When it has failed, `problem` says why. */
enum progress own_answer_advance(struct own_answer *answer, struct client *client,
                                 const struct request *request, struct problem *problem);

void own_answer_free(struct own_answer *answer);
