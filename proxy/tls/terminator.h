/*
 * All that it takes to end clients' TLS: the CA, its leaves, and OpenSSL's context.
 * The loops share one, and a reload replaces it.
 */
#pragma once

#include "base/progress.h"
#include "proxy/event/loop.h"
#include "proxy/tls/ca.h"

struct terminator;

/* Returns NULL and adds a line to `errors`. */
struct terminator *terminator_load(const struct config *config, struct buf *errors);
void terminator_release(struct terminator *terminator); /* accepts NULL */

const struct ca *terminator_ca(const struct terminator *terminator); /* NULL for NULL */

/* The wish for a handshake in a host's name. It keeps the terminator alive. */
struct leaf_order;

/* `proxy` is as for issue_leaf. Returns NULL if memory is short. */
struct leaf_order *leaf_order_start(struct terminator *terminator, struct str host,
                                    struct str proxy, struct task *waiter);

/*
 * A new leaf is signed off the loop. When that is done, `*ssl` is the caller's, and ready to accept
 * a handshake. It fails if the CA can't vouch for the host.
 */
enum progress leaf_order_collect(struct leaf_order *order, SSL **ssl);

void leaf_order_free(struct leaf_order *order); /* accepts NULL */
