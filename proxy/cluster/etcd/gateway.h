/* Calls to etcd's JSON gateway: to whichever of its members answers, and logged in if need be. */
#pragma once

#include "proxy/cluster/etcd/post.h"
#include "proxy/cluster/etcd/wire.h"

struct etcd_gateway {
    const struct config *config;
    struct multi *multi;
    struct task *waiter;          /* is posted when a call may have moved on */
    size_t current;               /* the URL in use */
    struct address local, remote; /* of the connection that last brought a reply */

    /* Private. */
    char *token;
    bool needs_no_token; /* etcd has said that it has no users */
};

bool etcd_gateway_open(struct etcd_gateway *gateway, const struct config *config,
                       struct task *waiter);
void etcd_gateway_close(struct etcd_gateway *gateway); /* after its calls and streams have ended */

/* Makes the next call log in anew. */
void etcd_gateway_log_out(struct etcd_gateway *gateway);

/* Starts a stream from the URL in use, with the token of the last call. */
void etcd_gateway_stream(struct etcd_gateway *gateway, struct etcd_post *post, const char *method,
                         const char *body);

enum etcd_time_limit {
    ETCD_TIMEOUT_IN_ALL, /* cluster.timeout */
    ETCD_TIMEOUT_FOR_EACH_URL,
};

/* A zeroed one is idle. It must not be moved. */
struct etcd_call {
    json_t *reply; /* when done: it has a header with a revision */
    struct etcd_fault fault;

    /* Private. */
    struct etcd_gateway *gateway;
    const char *method;
    char *body, *login;
    struct etcd_post post;
    size_t url, urls_tried;
    int64_t deadline;
    bool has_logged_in;
};

/* Takes `request` over, which may be NULL. etcd may get it more than once. */
void etcd_call_start(struct etcd_call *call, struct etcd_gateway *gateway, const char *method,
                     json_t *request, enum etcd_time_limit time_limit);

/* For a call that has been started, until it has returned anything but WAITING. */
enum progress etcd_call_step(struct etcd_call *call);

void etcd_call_end(struct etcd_call *call);

/* Reads a whole reply. Returns NULL with the fault if it is an error, or not etcd's. */
json_t *etcd_reply_read(struct str body, long status, const char *url, struct etcd_fault *fault);
