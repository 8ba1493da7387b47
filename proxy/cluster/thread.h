/*
 * The thread that runs a node's maintenance. It has a loop of its own, so that no client and no
 * reload can make a lease run out. The main thread calls these, in this order.
 */
#pragma once

#include <semaphore.h>

#include "proxy/cache/objects/shared.h"

struct cluster_thread;

/* Waits until the node has tried to join. Logs the cause and returns NULL on failure. */
struct cluster_thread *cluster_thread_start(struct cache *cache, struct str name);

struct loop *cluster_thread_loop(struct cluster_thread *thread);

/* Posts `adopted` once its loop has let go of the settings that a reload has replaced. */
void cluster_thread_adopt(struct cluster_thread *thread, sem_t *adopted);

/* The others are told to expect no more of this node. The rest accept NULL, as this does. */
void cluster_thread_leave(struct cluster_thread *thread);

/* Once nothing else adds invalidations. */
void cluster_thread_stop(struct cluster_thread *thread);

/* After the store has closed, since that may owe the loop reads. */
void cluster_thread_free(struct cluster_thread *thread);
