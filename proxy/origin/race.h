/*
 * A connection for libcurl, to whichever of a name's addresses answers first. Left to itself, it
 * gives a silent one half of the whole timeout, and version 7.88 then never tries the next.
 */
#pragma once

#include "proxy/origin/route.h"

struct race;

/* The route must outlive the race. Returns NULL if memory is short. */
struct race *race_start(struct route *route, uint64_t timeout_ms, struct task *waiter);

/* When it is done, the winner is the route's only hop. It is not to be called again then. */
enum progress race_advance(struct race *race, struct problem *problem);

/* The winning socket, once, and otherwise -1. Both accept NULL. */
int race_take_socket(struct race *race);
void race_free(struct race *race);
