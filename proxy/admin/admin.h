/* The admin port: health, status, metrics, and the routes behind the commands. */
#pragma once

#include "proxy/cache/manage.h"
#include "proxy/config/config.h"
#include "proxy/config/reload.h"

struct admin;
struct ca;
struct cache_loop;
struct cluster_loop;
struct frontend;

struct admin_options {
    struct loop *loop; /* the main thread's, which serves no clients */
    const struct config *config;
    const struct ca *ca; /* NULL without https.listen */
    struct cache *cache;
    struct store *store;           /* NULL if no disk is configured */
    struct cache_loop *background; /* that loop's way into the cache */
    struct cluster_loop *cluster;  /* and into the cluster; NULL on a single machine */
    reload_fn *reload;
    restart_fn *restart;
    void *server; /* the context of both */
};

/* Listens on `admin.listen`; the state directory exists. Logs the cause and returns NULL on
 * failure. */
struct admin *admin_start(const struct admin_options *options);

/* Before the admin loop runs: the loops that serve clients. They are destroyed in this order. */
void admin_set_frontends(struct admin *admin, struct frontend *const *frontends, size_t count);

/* After a reload, on the admin loop. The earlier config and CA are not used again. */
void admin_set_config(struct admin *admin, const struct config *config, const struct ca *ca);

/* Before a restart, so that the new process finds the history up to date. It does not wait. */
void admin_save_history(struct admin *admin);

/* After a restart has closed the store. Calls that were waiting for that one are refused. */
void admin_set_store(struct admin *admin, struct store *store);

/* Another process has the port now. Connections that are open can still read. */
void admin_step_aside(struct admin *admin);

/*
 * Closes the port and its connections. Callbacks that the store or the cache still owe may arrive
 * until the loop is destroyed, and free what they hold. Accepts NULL.
 */
void admin_stop(struct admin *admin);
