#include "proxy/server.h"

#include <ares.h>
#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <malloc.h>
#include <signal.h>
#include <sys/stat.h>

#include "proxy/admin/admin.h"
#include "proxy/cache/cleaner.h"
#include "proxy/cache/delayed/catch_up.h"
#include "proxy/log/log.h"
#include "proxy/worker.h"

enum {
    DRAIN_CHECK_MS = 10,
    NAME_MAX_LENGTH = 256
};

static const int SIGNALS[] = {SIGTERM, SIGINT, SIGHUP};

struct server {
    const struct config *config;
    char name[NAME_MAX_LENGTH];
    struct auth *auth;
    struct access_log *access_log;
    struct acceptor acceptor;
    struct cache *cache;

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
    uint64_t drain_deadline; /* 0 until a signal has come */
};

static void prepare_process(const struct config *config)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
#ifdef M_ARENA_MAX
    /* An arena for each I/O thread would hoard memory, and a mapping for each slice is slow. */
    mallopt(M_ARENA_MAX, (int)config->proxy.threads + 2);
    mallopt(M_MMAP_THRESHOLD, 4 * SLICE_SIZE);
    mallopt(M_TRIM_THRESHOLD, 8 * SLICE_SIZE);
#endif
}

static void make_state_dir(const char *state_dir)
{
    char path[PATH_MAX];
    str_copy(path, sizeof path, str_of(state_dir));
    for (char *slash = path; *slash && (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        mkdir(path, 0755);
        *slash = '/';
    }
    if (mkdir(state_dir, 0750) != 0 && errno != EEXIST)
        log_warning("cannot create %s: %s. Check storage.state_dir.", state_dir, strerror(errno));
}

static bool open_files(struct server *server)
{
    const struct config *config = server->config;
    if (config->proxy.auth_file) {
        struct buf errors = {0};
        server->auth = auth_load(config->proxy.auth_file, &errors);
        for (struct str rest = buf_str(&errors); rest.len > 0;) {
            struct str line = str_cut(&rest, '\n');
            log_error("%.*s", STR_ARGS(line));
        }
        buf_free(&errors);
        if (!server->auth)
            return false;
    }
    make_state_dir(config->storage.state_dir);
    if (config->log.access && !(server->access_log = access_log_open(config->log.access))) {
        log_error("cannot open %s: %s. Check log.access.", config->log.access, strerror(errno));
        return false;
    }
    return true;
}

static bool start_workers(struct server *server)
{
    size_t count = server->config->proxy.threads;
    server->workers = calloc(count, sizeof(struct worker *));
    server->frontends = calloc(count, sizeof(struct frontend *));
    if (!server->workers || !server->frontends)
        return false;
    struct worker_options options = {server->cache, str_of(server->name), server->auth,
                                     server->access_log, &server->acceptor};
    for (size_t i = 0; i < count; i++) {
        if (!(server->workers[i] = worker_new(&options)))
            return false;
        server->frontends[i] = &server->workers[i]->frontend;
        server->worker_count++;
        options.acceptor = NULL;
    }
    if (!acceptor_start(&server->acceptor, server->frontends, count))
        return false;
    /* The first starts last, since it gives clients to the others. */
    while (count > 0 && worker_start(server->workers[count - 1]))
        count--;
    return count == 0;
}

static void check_drain(struct task *task)
{
    struct server *server = CONTAINER_OF(task, struct server, drain);
    size_t clients = 0;
    for (size_t i = 0; i < server->worker_count; i++)
        clients += server->frontends[i]->client_count;
    if (clients == 0 || uv_now(&server->loop.uv) >= server->drain_deadline)
        loop_stop(&server->loop);
    else
        timeout_start(&server->drain_check, task, DRAIN_CHECK_MS);
}

/* A second signal to stop does not wait for the transfers. */
static void on_signal(uv_signal_t *handle, int number)
{
    struct server *server = handle->data;
    if (number == SIGHUP) {
        if (server->access_log)
            access_log_reopen(server->access_log);
        log_notice("SIGHUP reopens the access log; changed settings need a restart");
        return;
    }
    bool is_first = server->drain_deadline == 0;
    server->drain_deadline =
        uv_now(&server->loop.uv) + (is_first ? server->config->proxy.shutdown_timeout : 0);
    for (size_t i = 0; is_first && i < server->worker_count; i++)
        worker_drain(server->workers[i]);
    task_post(&server->drain);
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

static void announce(const struct server *server)
{
    const struct address_list *listen = &server->config->proxy.listen;
    struct buf addresses = {0};
    char text[ADDRESS_TEXT_MAX];
    for (size_t i = 0; i < listen->count; i++)
        buf_printf(&addresses, "%s%s", i > 0 ? ", " : "", address_format(&listen->items[i], text));
    log_notice("ready on %.*s (loops: %zu, disks: %zu)", STR_ARGS(buf_str(&addresses)),
               server->worker_count, server->config->storage.disks.count);
    buf_free(&addresses);
}

static bool serve(struct server *server)
{
    struct cache *cache = server->cache;
    struct admin_options admin = {&server->loop, server->config, cache, cache->catalog.store};
    if (!cache_loop_init(&server->background, cache, &server->loop, str_of(server->name)) ||
        !(server->admin = admin_start(&admin)))
        return false;
    if (!start_workers(server)) {
        log_error("cannot start the event loops. Lower proxy.threads.");
        return false;
    }
    catch_up_start(&server->catch_up, &server->background);
    cleaner_start(&server->cleaner, &cache->catalog, &server->loop);
    announce(server);
    loop_run(&server->loop);
    cleaner_stop(&server->cleaner);
    catch_up_stop(&server->catch_up);
    return true;
}

/* Whoever posts to a loop ends before that loop does. */
static void shut_down(struct server *server)
{
    admin_stop(server->admin);
    for (size_t i = 0; i < server->worker_count; i++)
        worker_stop(server->workers[i]);
    acceptor_close(&server->acceptor);
    if (server->cache) {
        cache_loop_destroy(&server->background);
        cache_close(server->cache);
    }
    for (size_t i = 0; i < server->worker_count; i++)
        worker_free(server->workers[i]);
    timeout_stop(&server->drain_check);
    task_cancel(&server->drain);
    for (size_t i = 0; i < COUNT_OF(SIGNALS); i++)
        uv_close((uv_handle_t *)&server->signals[i], NULL);
    loop_destroy(&server->loop);

    if (server->cache)
        cache_free(server->cache);
    free(server->workers);
    free(server->frontends);
    access_log_close(server->access_log);
    auth_free(server->auth);
}

/* Made up, a name is the instance's alone, so two proxies on one host can be chained. */
static void choose_name(struct server *server)
{
    if (server->config->proxy.name)
        snprintf(server->name, sizeof server->name, "%s", server->config->proxy.name);
    else
        snprintf(server->name, sizeof server->name, "wisecache-%08" PRIx32,
                 (uint32_t)random_number());
}

int server_run(const struct config *config)
{
    struct server server = {.config = config};
    prepare_process(config);
    choose_name(&server);
    if (!log_start() || curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK ||
        ares_library_init(ARES_LIB_INIT_ALL) != ARES_SUCCESS || !loop_init(&server.loop, NULL)) {
        log_error("cannot start: the process is short of memory, threads or open files");
        log_stop();
        return EXIT_FAILURE;
    }
    catch_signals(&server);
    bool has_served = acceptor_open(&server.acceptor, config) && open_files(&server) &&
                      (server.cache = cache_open(config)) && serve(&server);
    shut_down(&server);
    ares_library_cleanup();
    curl_global_cleanup();
    log_stop();
    return has_served ? EXIT_SUCCESS : EXIT_FAILURE;
}
