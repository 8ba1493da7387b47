/* A thread with one loop that serves clients. The main thread calls these, in this order. */
#pragma once

#include <semaphore.h>

#include "proxy/client/acceptor.h"
#include "proxy/server/live_config.h"

struct worker {
    struct loop loop;
    struct acceptor *acceptor; /* the first worker's; NULL in the others */
    pthread_t thread;
    bool is_running;
    struct task adopt, step_aside, drain, stop;
    const struct live_config *next_live_config;
    sem_t *adopted;
    struct frontend frontend;
};

struct worker_options {
    struct cache *cache;
    struct str name;
    const struct live_config *live;
    struct acceptor *acceptor;
};

struct worker *worker_new(const struct worker_options *options);
bool worker_start(struct worker *worker);

/* Posts `adopted` once its loop has let go of the previous live config. */
void worker_adopt(struct worker *worker, const struct live_config *live, sem_t *adopted);

/* For a restart. Posts `done` once it takes no more clients, and each has one more request. */
void worker_step_aside(struct worker *worker, sem_t *done);

/* It takes no more requests, but finishes those in hand. */
void worker_drain(struct worker *worker);

/* Closes what is left, and waits for the thread to end. Due even if it was never started. */
void worker_stop(struct worker *worker);

/* After the store has closed, since that may owe the loop reads. */
void worker_free(struct worker *worker);
