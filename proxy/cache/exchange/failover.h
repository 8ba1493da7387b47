/*
 * Finishes from the origin a reply whose peer has stopped sending it. With a strong validator it
 * asks for the rest. Otherwise it starts from the reply's first byte, and goes on if it gets what
 * the client has been sent. Nothing is stored. A single machine never comes here.
 */
#pragma once

#include "proxy/cache/exchange/exchange.h"

struct failover;

struct failover *failover_new(void); /* NULL if memory is short */
void failover_free(struct failover *failover);

/* For each piece that has come from the peer. */
void failover_note(struct failover *failover, struct str bytes);

/* `head` is the reply's, and is taken over. Returns false if there is no way to go on. */
bool failover_start(struct failover *failover, struct buf head, struct reply reply,
                    struct upstream *upstream, const struct origin_request *request,
                    struct task *consumer);

/* As exchange_next, after the head. */
enum exchange_step failover_next(struct failover *failover, const struct request *request,
                                 struct piece *piece);
