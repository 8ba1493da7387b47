/* What the parts of the simulation share. */
#pragma once

#include "proxy/cluster/inbound/inbound_rpc.h"
#include "proxy/cluster/maintenance.h"
#include "tests/unit/cluster/simulation.h"

/* Two hosts reach each other if they have a network in common. */
enum {
    EAST = 1,
    WEST = 2
};

/* A machine. What is not in its process survives a crash. */
struct host {
    struct loop loop; /* never runs, but tells whose a task is */
    struct process *process;
    unsigned networks;
    bool reaches_etcd, is_paused;
    struct list parked; /* the tasks that wait for the pause to end */
    int64_t left_at, joined_at;
    struct store *store;
};

struct process {
    struct host *host;
    struct cache_loop cache_loop;
    struct list jobs;
    struct task work;
    struct maintenance maintenance;
};

/*
 * A client's request or another node's RPC, which dies with its process. It starts an allocation,
 * which job_end frees.
 */
struct job {
    struct task task;
    struct list place;
    void (*end)(struct job *job);
};

extern struct world {
    const struct run_plan *plan;
    struct config *config;
    int64_t now;
    struct host *hosts;
    size_t host_count;
    struct findings findings;
} world;

static inline struct host *host_of(struct loop *loop)
{
    return CONTAINER_OF(loop, struct host, loop);
}

/* scheduler.c */

void scheduler_reset(uint64_t seed);
void scheduler_tick(void); /* runs all that is due, and moves the clock on by 1 ms */
void scheduler_resume(struct host *host);
uint64_t chance(uint64_t bound); /* below it */
void *allocate(size_t size);     /* zeroed */

/* network.c */

void network_hang_up(struct link *callee);

/* etcd.c */

void etcd_reset(void);
void etcd_expire_leases(void);
void etcd_remove(struct host *host);
struct host *etcd_host_of(const char *name);

/* process.c */

void process_start(struct host *host);
void process_kill(struct host *host);
void job_start(struct job *job, struct process *process, void (*run)(struct task *task),
               void (*end)(struct job *job));
void job_end(struct job *job);

/* inbound_link.c */

void inbound_link_start(struct process *process, struct link *link);

/* store.c */

struct store *store_new(uint64_t capacity); /* store_close frees it */

/* origin.c */

struct str url_of_object(size_t object);
size_t object_of_url(struct str url);

/* client.c */

enum action {
    ACTION_READ,
    ACTION_RELOAD,
    ACTION_UNSAFE,
    ACTION_PURGE,
};

void client_start(struct process *process, enum action action, size_t object);

/* checker.c: the origin's versions, which count up from 1, and the check. */

enum milestone {
    ACKNOWLEDGED,
    HEARD,
    PURGED,
    MILESTONES
};

void checker_reset(void);
uint64_t origin_version(size_t object);
uint64_t origin_change(size_t object);

/* All versions before this one have now reached the milestone, unless they had already. */
void checker_note(enum milestone milestone, size_t object, uint64_t version);
void checker_check_answer(size_t object, uint64_t version, int64_t asked_at);
void checker_check_manager(const struct host *host, size_t object, uint64_t version,
                           int64_t asked_at);
