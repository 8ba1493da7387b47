/*
 * A CONNECT to a listed host, on https.listen: the proxy takes the origin's place in the handshake.
 * It then stays with the client's connection, whose requests are all for that one site.
 */
#pragma once

#include "proxy/client/client.h"

/* Whether a CONNECT is to be answered before the origin is asked, so as to see the hello. */
bool decryption_is_wanted(const struct client *client, const struct request *connect);

/* Returns NULL if memory is short. */
struct decryption *decryption_new(struct client *client, struct request *connect);
void decryption_free(struct decryption *decryption); /* accepts NULL */

enum decryption_step {
    DECRYPTION_WAITING,  /* call again when the connection's task runs */
    DECRYPTION_READY,    /* the connection's transport is TLS now */
    DECRYPTION_DECLINED, /* tunnel it: the client's bytes are still the connection's input */
    DECRYPTION_FAILED,   /* close the connection */
};

/* Begins once the client has been sent its 200. */
enum decryption_step decryption_advance(struct decryption *decryption);

/* From then on */

const struct request *decryption_connect(const struct decryption *decryption);

/* Whether CONNECT, SNI and the request agree on the site. If not, the problem is a 421. */
bool decryption_admits(struct decryption *decryption, const struct request *request,
                       struct problem *problem);

/* After a reload. False if the host is no longer listed. */
bool decryption_may_go_on(const struct decryption *decryption);

/* Until it has had a request, its client would not take a close as part of keep-alive. */
bool decryption_is_used(const struct decryption *decryption);

/* Adds the "host:port" at which a client of any port should reach https.listen. */
void decryption_write_proxy(struct buf *out, const struct client *client);
