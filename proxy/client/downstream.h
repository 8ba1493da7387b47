/*
 * A connection that a listener has accepted: from a client, to the admin port, or from a peer.
 * Each of those is a state machine that starts with this structure. For its loop's thread only.
 */
#pragma once

#include <stdatomic.h>

#include "base/buf.h"
#include "proxy/client/listener.h"
#include "proxy/event/transport.h"
#include "proxy/http/request.h"
#include "proxy/tls/hello.h"

/* What a state's function returns. */
enum turn {
    GO_ON,
    WAIT
};

struct downstream {
    struct downstream_set *set;
    struct list link;
    struct arrival arrival;
    struct task task;
    struct transport transport;
    struct timeout timeout;

    bool has_closed; /* the other end will send no more, though it may still be reading */
    bool is_broken;
    const struct url *site; /* once it is decrypted: where the client takes itself to be */

    /* Private. */
    bool is_over;
    struct buf input;
    size_t consumed;
    struct request_scan scan;
};

struct downstream_kind {
    size_t size;                                    /* of the state machine, which starts zeroed */
    void (*advance)(struct downstream *connection); /* whenever its task has been posted */
    void (*release)(struct downstream *connection); /* it has left the set; its socket is open */
};

/* One loop's connections of one kind. */
struct downstream_set {
    const struct downstream_kind *kind;
    struct loop *loop;
    struct list open;    /* the oldest first, unless their owner reorders them */
    atomic_size_t count; /* with those that are not open yet; any thread may read it */
};

void downstream_set_init(struct downstream_set *set, const struct downstream_kind *kind,
                         struct loop *loop);
void downstream_set_wake(struct downstream_set *set);
void downstream_set_close(struct downstream_set *set);

/*
 * From any thread. Takes the socket over, and posts the new connection's task. Only the set's loop
 * may use the result, which is NULL if memory is short.
 */
struct downstream *downstream_arrive(struct downstream_set *set, const struct arrival *arrival);

/* The first step of each connection. */
void downstream_open(struct downstream *connection);

/* From a state's function: it is destroyed when `advance` returns. */
enum turn downstream_close(struct downstream *connection);

/* From anywhere but its own `advance`. */
void downstream_destroy(struct downstream *connection);

/*
 * Waits for WATCH_ events, or closes if the time is up. The limit runs from the first wait until
 * the timeout is stopped, however the bytes trickle in.
 */
enum turn downstream_wait(struct downstream *connection, int events, uint64_t limit_ms);

/*
 * The last state, after transport_finish. It drops input until the other end closes, since closing
 * with bytes unread would reset the connection, and lose the reply.
 */
enum turn downstream_linger(struct downstream *connection, uint64_t limit_ms);

bool downstream_local_address(const struct downstream *connection, struct address *address);

/* Input, for those that speak HTTP */

/* Reads once, unless enough is buffered. Returns whether bytes came. */
bool downstream_receive(struct downstream *connection);
bool downstream_can_receive(const struct downstream *connection);

/* What has come and is not used yet. Valid until more is received or consumed. */
struct str downstream_input(const struct downstream *connection);
void downstream_consume(struct downstream *connection, size_t count);

/* As request_parse, with all that can be received now. It consumes a whole head. */
enum parse_result downstream_read_head(struct downstream *connection, struct request **request,
                                       struct problem *problem);

/* As hello_read, with all that can be received now. It consumes nothing. */
enum hello_result downstream_read_hello(struct downstream *connection, struct hello *hello);

/* After PARSE_INCOMPLETE: whether more than empty lines has come. */
bool downstream_has_partial_head(const struct downstream *connection);
