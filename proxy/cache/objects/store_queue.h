/*
 * What the catalog asks of the store once a restart has taken that away. The calls wait here, in
 * their order, for the new process to make them, or for this one to get the store back. Any thread
 * may add to it, and none waits.
 */
#pragma once

#include "proxy/cache/objects/message.h"
#include "proxy/event/loop.h"

enum {
    STORE_QUEUE_BYTES_MAX = 64 * 1024 * 1024 /* beyond which puts are refused */
};

struct store_queue {
    uint64_t capacity;         /* the store's, when it was last here; 0 without disks */
    atomic_bool is_superseded; /* another process is serving, so memory misses its changes */

    /* Private. */
    pthread_mutex_t lock;
    struct list calls;
    atomic_size_t bytes;
    struct task *taker;
};

/* `taker` is posted whenever a call has been added. */
void store_queue_init(struct store_queue *queue, struct task *taker);
void store_queue_destroy(struct store_queue *queue); /* answers what is left with no */

/* Takes the message over. Returns false for NULL. */
bool store_queue_add(struct store_queue *queue, struct message *call);

/* As store_get, store_sync and store_put. */
bool store_queue_get(struct store_queue *queue, struct store_read *read);
void store_queue_sync(struct store_queue *queue, void (*done)(void *context, bool durable),
                      void *context);
enum store_put_result store_queue_put(struct store_queue *queue, const struct store_record *record);

/* The oldest call, or NULL. */
struct message *store_queue_take(struct store_queue *queue);

/* Answers the reads that prefer a miss to a long wait. */
void store_queue_give_up_reads(struct store_queue *queue);
