/*
 * The thread that keeps a node in its cluster: membership, the protocol's timer, notices and mail.
 * It has a loop of its own, so that no client and no reload can make a lease run out. The main
 * thread calls these, in this order.
 */
#pragma once

#include <semaphore.h>

#include "proxy/cache/cache.h"

struct steward;

/* Waits until the node has tried to join. Logs the cause and returns NULL on failure. */
struct steward *steward_start(struct cache *cache, struct str name);

/* Posts `adopted` once its loop has let go of the settings that a reload has replaced. */
void steward_adopt(struct steward *steward, sem_t *adopted);

/* The others are told to expect no more of this node. The rest accept NULL, as this does. */
void steward_leave(struct steward *steward);

/* Once nothing else adds notices. */
void steward_stop(struct steward *steward);

/* After the store has closed, since that may owe the loop reads. */
void steward_free(struct steward *steward);
