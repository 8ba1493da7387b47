#include "proxy/server/server.h"

#include <ares.h>
#include <curl/curl.h>
#include <inttypes.h>
#include <signal.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "base/numbers.h"
#include "proxy/admin/admin.h"
#include "proxy/cache/cache.h"
#include "proxy/cache/delayed/catch_up.h"
#include "proxy/cache/handover.h"
#include "proxy/cache/objects/cleaner.h"
#include "proxy/cluster/plug_in.h"
#include "proxy/cluster/thread.h"
#include "proxy/event/pause.h"
#include "proxy/log/log.h"
#include "proxy/server/allocator.h"
#include "proxy/server/privileges.h"
#include "proxy/server/restart/successor.h"
#include "proxy/server/worker.h"

enum {
    DRAIN_CHECK_MS = 10,
    SHRINK_PER_CHECK = 32 * 1024 * 1024,
    NAME_MAX_LENGTH = 256
};

static const int SIGNALS[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR1, SIGUSR2};

struct server {
    struct config_origin origin;
    struct live_config live;
    char name[NAME_MAX_LENGTH];
    struct acceptor acceptor;
    struct cache *cache;
    struct cluster *cluster; /* NULL on a single machine, like the next */
    struct cluster_thread *cluster_thread;

    size_t worker_count;
    struct worker **workers;
    struct frontend **frontends;

    /* The main thread's loop serves no clients, so what runs on it can't hold them up. */
    struct loop loop;
    struct cache_loop background;
    struct catch_up catch_up;
    struct cleaner cleaner;
    struct admin *admin;

    uv_signal_t signals[COUNT_OF(SIGNALS)];
    struct task drain;
    struct timeout drain_check;
    uint64_t drain_deadline; /* 0 until a signal or a restart has come */
    bool is_stopping;        /* by a signal */

    struct predecessor *predecessor; /* NULL unless a restart has started this process */
    struct successor *successor;     /* NULL until one has replaced it */
    uint64_t memory_left;            /* to the memory cache, which then shrinks to nothing */
};

static void prepare_process(void)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
}

/* All run but the first, which accepts clients and gives them to the others. */
static bool prepare_workers(struct server *server)
{
    size_t count = server->live.config->proxy.threads;
    server->workers = calloc(count, sizeof(struct worker *));
    server->frontends = calloc(count, sizeof(struct frontend *));
    if (!server->workers || !server->frontends)
        return false;
    struct worker_options options = {server->cache, str_of(server->name), &server->live,
                                     &server->acceptor};
    for (size_t i = 0; i < count; i++) {
        if (!(server->workers[i] = worker_new(&options)))
            return false;
        server->frontends[i] = &server->workers[i]->frontend;
        server->worker_count++;
        options.acceptor = NULL;
    }
    if (!acceptor_start(&server->acceptor, server->frontends, count))
        return false;
    while (count > 1 && worker_start(server->workers[count - 1]))
        count--;
    return count == 1;
}

static void start_background_work(struct server *server)
{
    catch_up_start(&server->catch_up, &server->background);
    cleaner_start(&server->cleaner, &server->cache->catalog, &server->loop);
}

static void stop_background_work(struct server *server)
{
    cleaner_stop(&server->cleaner);
    catch_up_stop(&server->catch_up);
}

/* Reloading */

/* The wait is for one turn of each loop, and none of them ever waits for this thread. */
static void put_in_force(struct server *server, const struct live_config *next)
{
    sem_t adopted;
    sem_init(&adopted, 0, 0);
    cache_set_config(server->cache, next->config);
    server->background.upstream.config = next->config;
    server->background.upstream.trust = next->trust;
    admin_set_config(server->admin, next->config, terminator_ca(next->terminator));
    for (size_t i = 0; i < server->worker_count; i++)
        worker_adopt(server->workers[i], next, &adopted);
    if (server->cluster_thread)
        cluster_thread_adopt(server->cluster_thread, &adopted);
    await_posts(&adopted, server->worker_count + (server->cluster_thread != NULL));
    sem_destroy(&adopted);

    bool has_shrunk = next->config->cache.memory < server->live.config->cache.memory;
    live_config_close(&server->live, next);
    server->live = *next;
    if (has_shrunk)
        allocator_shrink(); /* so that a smaller cache shows as a smaller process */
}

static void reopen_log(const struct server *server)
{
    if (server->live.access_log)
        access_log_reopen(server->live.access_log);
}

static void log_errors(const struct buf *errors)
{
    for (struct str rest = buf_str(errors); rest.len > 0;) {
        struct str line = str_cut(&rest, '\n');
        log_error("%.*s", STR_ARGS(line));
    }
}

static void log_warnings(const struct server *server, struct buf *warnings)
{
    buf_add(warnings, buf_str(&server->live.config->warnings));
    if (server->live.terminator)
        ca_write_warnings(warnings, terminator_ca(server->live.terminator));
    for (struct str rest = buf_str(warnings); rest.len > 0;) {
        struct str line = str_cut(&rest, '\n');
        log_warning("%.*s", STR_ARGS(line));
    }
}

static void add_keys(struct buf *out, const char *label, const struct buf *keys)
{
    for (struct str rest = buf_str(keys); rest.len > 0; label = ", ") {
        buf_add(out, str_of(label));
        buf_add(out, str_cut(&rest, '\n'));
    }
}

static void log_reload(const struct reload_report *report)
{
    struct buf keys = {0};
    add_keys(&keys, "; applied: ", &report->applied);
    add_keys(&keys, "; restart to apply: ", &report->needs_restart);
    log_notice("settings reloaded%.*s", STR_ARGS(buf_str(&keys)));
    buf_free(&keys);
}

static bool reload(void *context, struct reload_report *report)
{
    struct server *server = context;
    if (server->drain_deadline != 0) {
        buf_add(&report->errors, STR("the server is stopping\n"));
        return false;
    }
    sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%" PRIu64, uv_hrtime() / 1000);
    reopen_log(server);
    struct live_config next;
    bool is_valid = live_config_open_next(&next, &server->live, &server->origin, report);
    if (is_valid) {
        put_in_force(server, &next);
        log_warnings(server, &report->warnings);
        log_reload(report);
    } else {
        log_errors(&report->errors);
        log_error("the old settings stay in force. Correct the above, and reload again.");
    }
    sd_notify(0, "READY=1");
    return is_valid;
}

/* Stopping */

/* What the new process has on its disks need not be in memory twice. */
static void shrink_memory(struct server *server)
{
    if (server->memory_left == 0)
        return;
    server->memory_left = u64_excess(server->memory_left, SHRINK_PER_CHECK);
    memory_tune(server->cache->catalog.memory, server->memory_left,
                server->live.config->cache.policy);
    if (server->memory_left == 0)
        allocator_shrink();
}

static void limit_drain(struct server *server, uint64_t limit_ms)
{
    uv_update_time(&server->loop.uv);
    uint64_t deadline = uv_now(&server->loop.uv) + limit_ms;
    if (server->drain_deadline == 0 || deadline < server->drain_deadline)
        server->drain_deadline = deadline;
    cluster_thread_leave(server->cluster_thread);
    task_post(&server->drain);
}

/* A second signal to stop does not wait for the transfers. */
static void begin_drain(struct server *server)
{
    if (!server->successor)
        sd_notify(0, "STOPPING=1");
    for (size_t i = 0; !server->is_stopping && i < server->worker_count; i++)
        worker_drain(server->workers[i]);
    limit_drain(server, server->is_stopping ? 0 : server->live.config->proxy.shutdown_timeout);
    server->is_stopping = true;
}

static void check_drain(struct task *task)
{
    struct server *server = CONTAINER_OF(task, struct server, drain);
    /* Until this process has gone, a service manager can't see how its child has ended. */
    if (server->successor && successor_has_ended(server->successor) && !server->is_stopping)
        begin_drain(server);
    shrink_memory(server);
    size_t clients = predecessor_is_running(server->predecessor);
    for (size_t i = 0; i < server->worker_count; i++)
        clients += server->frontends[i]->clients.count + server->frontends[i]->peers.count;
    if (clients == 0 || uv_now(&server->loop.uv) >= server->drain_deadline)
        loop_stop(&server->loop);
    else
        timeout_start(&server->drain_check, task, DRAIN_CHECK_MS);
}

/* Restarting */

static bool can_restart(const struct server *server, struct buf *errors)
{
    if (server->drain_deadline != 0)
        buf_add(errors, STR("the server is stopping\n"));
    else if (getpid() == 1)
        buf_add(errors, STR("the server is process 1, whose end would take the new one along\n"));
    else
        return config_origin_is_rereadable(&server->origin, errors);
    return false;
}

static bool hand_store_over(struct server *server, struct successor *successor, struct buf *errors)
{
    struct loop *loops[PAUSE_LOOPS_MAX];
    struct cache_users users = {loops, 0};
    for (; users.count < server->worker_count; users.count++)
        loops[users.count] = &server->workers[users.count]->loop;
    if (server->cluster_thread)
        loops[users.count++] = cluster_thread_loop(server->cluster_thread);

    stop_background_work(server);
    cache_give_up_store(server->cache, users, &successor->queue);
    bool has_opened = successor_open_store(successor, errors);
    if (!has_opened) {
        cache_take_back_store(server->cache, users);
        start_background_work(server);
    }
    admin_set_store(server->admin, server->cache->catalog.store);
    return has_opened;
}

static void step_aside(struct server *server, struct successor *successor)
{
    const struct config *config = server->live.config;
    sd_notifyf(0, "MAINPID=%d", successor->child.pid);
    server->successor = successor;
    server->memory_left = config->storage.disks.count > 0 ? config->cache.memory : 0;
    admin_step_aside(server->admin);
    sem_t done;
    sem_init(&done, 0, 0);
    for (size_t i = 0; i < server->worker_count; i++)
        worker_step_aside(server->workers[i], &done);
    await_posts(&done, server->worker_count);
    sem_destroy(&done);
    successor_let_serve(successor);
    limit_drain(server, config->proxy.restart_timeout);
    log_notice("process %d has taken over; process %d finishes its transfers", successor->child.pid,
               getpid());
}

static int restart(void *context, struct buf *errors)
{
    struct server *server = context;
    admin_save_history(server->admin);
    struct successor *successor = can_restart(server, errors)
                                      ? successor_start(&server->loop, &server->origin, errors)
                                      : NULL;
    if (successor && hand_store_over(server, successor, errors)) {
        step_aside(server, successor);
        return successor->child.pid;
    }
    successor_free(successor);
    uv_update_time(&server->loop.uv);
    buf_add(errors, STR("the restart has failed, and the old process carries on.\n"));
    log_errors(errors);
    return 0;
}

/* Signals */

static void on_signal(uv_signal_t *handle, int number)
{
    struct server *server = handle->data;
    if (number == SIGHUP) {
        struct reload_report report = {0};
        reload(server, &report);
        reload_report_free(&report);
    } else if (number == SIGUSR1) {
        reopen_log(server);
    } else if (number == SIGUSR2) {
        struct buf errors = {0};
        restart(server, &errors);
        buf_free(&errors);
    } else {
        begin_drain(server);
    }
}

static void catch_signals(struct server *server)
{
    task_init(&server->drain, &server->loop, check_drain);
    for (size_t i = 0; i < COUNT_OF(SIGNALS); i++) {
        uv_signal_init(&server->loop.uv, &server->signals[i]);
        server->signals[i].data = server;
        uv_signal_start(&server->signals[i], on_signal, SIGNALS[i]);
    }
}

static void add_addresses(struct buf *out, const struct address_list *listen, const char *note)
{
    char text[ADDRESS_TEXT_MAX];
    for (size_t i = 0; i < listen->count; i++)
        buf_printf(out, "%s%s%s", out->len > 0 ? ", " : "", address_format(&listen->items[i], text),
                   note);
}

static void announce(const struct server *server)
{
    struct buf addresses = {0}, warnings = {0};
    log_warnings(server, &warnings);
    buf_free(&warnings);
    add_addresses(&addresses, &server->live.config->proxy.listen, "");
    add_addresses(&addresses, &server->live.config->https.listen, " for HTTPS");
    log_notice("ready on %.*s (loops: %zu, disks: %zu)", STR_ARGS(buf_str(&addresses)),
               server->worker_count, server->live.config->storage.disks.count);
    buf_free(&addresses);
    sd_notify(0, "READY=1");
}

static bool fail_to_start_loops(void)
{
    log_error("cannot start the event loops. Lower proxy.threads.");
    return false;
}

static bool serve(struct server *server)
{
    struct cache *cache = server->cache;
    if (!cache_loop_init(&server->background, cache, &server->loop, str_of(server->name)))
        return false;
    struct admin_options admin = {
        .loop = &server->loop,
        .config = server->live.config,
        .ca = terminator_ca(server->live.terminator),
        .cache = cache,
        .store = cache->catalog.store,
        .background = &server->background,
        .cluster = server->background.cluster,
        .reload = reload,
        .restart = restart,
        .server = server,
    };
    if (!(server->admin = admin_start(&admin)))
        return false;
    server->background.upstream.trust = server->live.trust;
    if (!prepare_workers(server))
        return fail_to_start_loops();
    predecessor_take_over(server->predecessor, cache, &server->loop);
    if (server->cluster &&
        !(server->cluster_thread = cluster_thread_start(cache, str_of(server->name))))
        return false;
    if (!worker_start(server->workers[0]))
        return fail_to_start_loops();
    admin_set_frontends(server->admin, server->frontends, server->worker_count);
    start_background_work(server);
    announce(server);
    loop_run(&server->loop);
    stop_background_work(server);
    return true;
}

/* Whoever posts to a loop ends before that loop does. */
static void shut_down(struct server *server)
{
    admin_stop(server->admin);
    for (size_t i = 0; i < server->worker_count; i++)
        worker_stop(server->workers[i]);
    acceptor_close(&server->acceptor);
    predecessor_stop(server->predecessor);
    if (server->cache) {
        cache_loop_destroy(&server->background);
        cluster_thread_stop(server->cluster_thread);
        cache_close(server->cache);
    }
    successor_free(server->successor);
    cluster_thread_free(server->cluster_thread);
    for (size_t i = 0; i < server->worker_count; i++)
        worker_free(server->workers[i]);
    timeout_stop(&server->drain_check);
    task_cancel(&server->drain);
    for (size_t i = 0; i < COUNT_OF(SIGNALS); i++)
        uv_close((uv_handle_t *)&server->signals[i], NULL);
    loop_destroy(&server->loop);

    if (server->cache)
        cache_free(server->cache);
    cluster_free(server->cluster);
    free(server->workers);
    free(server->frontends);
    live_config_close(&server->live, NULL);
}

/* Made up, a name is the instance's alone, so two proxies on one host can be chained. */
static void choose_name(struct server *server)
{
    if (server->live.config->proxy.name)
        snprintf(server->name, sizeof server->name, "%s", server->live.config->proxy.name);
    else
        snprintf(server->name, sizeof server->name, "wisecache-%08" PRIx32,
                 (uint32_t)random_number());
}

static bool open_live_config(struct server *server)
{
    struct buf errors = {0};
    bool is_open = live_config_open(&server->live, server->origin.first, &errors);
    log_errors(&errors);
    buf_free(&errors);
    return is_open;
}

static bool open_cache(struct server *server)
{
    const struct config *config = server->live.config;
    return (server->cache = cache_open(config)) &&
           (!config->cluster.is_on || (server->cluster = cluster_plug_in(server->cache)));
}

static bool run(struct server *server)
{
    if (!log_start() || curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK ||
        ares_library_init(ARES_LIB_INIT_ALL) != ARES_SUCCESS || !loop_init(&server->loop, NULL)) {
        log_error("cannot start: raise the limits on memory, threads and open files (ulimit -a).");
        log_stop();
        return false;
    }
    catch_signals(server);
    allocator_start();
    bool has_served = open_live_config(server) && predecessor_await_store(server->predecessor) &&
                      open_cache(server) && serve(server);
    shut_down(server);
    ares_library_cleanup();
    curl_global_cleanup();
    log_stop();
    return has_served;
}

int server_serve(const struct config *config, const char *path, const char *const *overrides,
                 size_t override_count, struct predecessor *predecessor)
{
    struct server server = {
        .origin = {config, path ? path : config_installed_path(), overrides, override_count},
        .live.config = config,
        .predecessor = predecessor,
    };
    predecessor_share_log(predecessor);
    prepare_process();
    choose_name(&server);
    bool has_served =
        acceptor_open(&server.acceptor, config) && privileges_drop(config) && run(&server);
    acceptor_close(&server.acceptor);
    return has_served ? EXIT_SUCCESS : EXIT_FAILURE;
}
