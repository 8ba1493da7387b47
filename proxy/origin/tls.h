/* The TLS form of a transport, which libcurl sets up and keeps. It also gets past parents. */
#pragma once

#include "base/progress.h"
#include "proxy/origin/transfer.h"

/* Whether a connection on this route needs more than TCP before it can carry HTTP. */
bool tls_is_needed(const struct route *route);

/* Takes the connection's socket. Returns NULL if memory is short. */
struct tls *tls_start(const struct route *route, struct connection *connection,
                      struct task *waiter);

/* When it is done, the connection is open again, and has taken `tls` over. */
enum progress tls_advance(struct tls *tls, const struct route *route, struct connection *connection,
                          struct problem *problem);

void tls_free(struct tls *tls); /* accepts NULL */
