#include "proxy/admin/admin.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <poll.h>
#include <sys/socket.h>

#include "proxy/admin/connection.h"
#include "proxy/admin/jobs.h"
#include "proxy/admin/pin.h"
#include "proxy/admin/requests.h"
#include "proxy/admin/search.h"
#include "proxy/cache/objects/shared.h"
#include "tests/unit/proxy/log/folder.h"

/* Stand-ins for the store and the cache, which answer only when a test tells them to. */

static struct store {
    struct store_status status;
    void (*synced)(void *context, bool durable);
    void *contexts[CALLS_DEFERRED_MAX];
    size_t syncs, starts;
} fake_store;

void store_status(struct store *store, struct store_status *status)
{
    *status = store->status;
}

void store_sync(struct store *store, void (*done)(void *context, bool durable), void *context)
{
    store->synced = done;
    store->contexts[store->syncs++] = context;
}

void store_scrub(struct store *store, store_started_fn *started, void *context)
{
    store->starts++;
    started(context, NULL);
}

void store_rebuild(struct store *store, const char *path, store_started_fn *started, void *context)
{
    store->starts++;
    started(context, path);
}

bool cache_purge_key(struct cache *cache, struct str key)
{
    (void)cache, (void)key;
    return true;
}

/* The routes that need a whole cache are left to the end-to-end tests. */

void search_list(struct admin_call *call)
{
    call_refuse(call, 501, "");
}

void search_purge(struct admin_call *call) __attribute__((alias("search_list")));
void search_pin(struct admin_call *call) __attribute__((alias("search_list")));
void search_unpin(struct admin_call *call) __attribute__((alias("search_list")));
void pin_urls(struct admin_call *call) __attribute__((alias("search_list")));
void unpin_urls(struct admin_call *call) __attribute__((alias("search_list")));
void jobs_start(struct admin_call *call) __attribute__((alias("search_list")));
void jobs_report(struct admin_call *call) __attribute__((alias("search_list")));
void requests_list_transfers(struct admin_call *call) __attribute__((alias("search_list")));
void requests_cancel_transfer(struct admin_call *call) __attribute__((alias("search_list")));
void requests_list_recent(struct admin_call *call) __attribute__((alias("search_list")));

void jobs_stop(struct admin_context *context)
{
    (void)context;
}

bool cache_inspect(struct cache *cache, struct loop *loop, const struct url *url,
                   void (*done)(void *context, const struct cache_report *report), void *context)
{
    (void)cache, (void)loop, (void)url, (void)done, (void)context;
    return false;
}

/* The port, whose loop is turned by the test's own thread. */

static struct loop test_loop;
static struct config *config;
static struct admin *admin;
static struct admin_token token;

static int set_up(void **state)
{
    struct buf errors = {0};
    fake_store = (struct store){0};
    config = config_load(NULL, (const char *[]){"storage.state_dir=."}, 1, &errors);
    if (!config || folder_enter(state) != 0 || !loop_init(&test_loop, NULL))
        return -1;

    /* A socket that is bound but does not listen keeps a port free for this test. */
    struct address *address = &config->admin.listen.items[0];
    socklen_t size = sizeof *address;
    int holder = socket(AF_INET, SOCK_STREAM, 0);
    setsockopt(holder, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    address_set_port(address, 0);
    if (bind(holder, &address->any, address_size(address)) == 0 &&
        getsockname(holder, &address->any, &size) == 0)
        admin = admin_start(
            &(struct admin_options){.loop = &test_loop, .config = config, .store = &fake_store});
    close(holder);
    return admin ? token_read(&token, ".") : -1;
}

static int tear_down(void **state)
{
    admin_stop(admin);
    admin = NULL;
    loop_destroy(&test_loop);
    config_free(config);
    return folder_leave(state);
}

static void turn(int *turns)
{
    assert_true(++*turns < 20000);
    uv_run(&test_loop.uv, UV_RUN_NOWAIT);
    poll(NULL, 0, 1);
}

static int ask(const char *start)
{
    const struct address *address = &config->admin.listen.items[0];
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(connect(fd, &address->any, address_size(address)), 0);
    dprintf(fd, "%s HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\n\r\n", start,
            token.text);
    return fd;
}

/* Valid until the next call. */
static const char *reply_on(int fd)
{
    static char text[64 * 1024];
    size_t length = 0;
    ssize_t size;
    for (int turns = 0; (size = recv(fd, text + length, sizeof text - length - 1, MSG_DONTWAIT));
         turn(&turns))
        length += size > 0 ? (size_t)size : 0;
    text[length] = '\0';
    close(fd);
    return text;
}

static void assert_has(const char *reply, const char *part)
{
    if (!strstr(reply, part))
        fail_msg("no \"%s\" in: %s", part, reply);
}

static int start_purge(void)
{
    size_t before = fake_store.syncs;
    int fd = ask("POST /purge?url=http://site.test/");
    for (int turns = 0; fake_store.syncs == before;)
        turn(&turns);
    return fd;
}

static void a_purge_is_acknowledged_only_once_it_is_durable(void **state)
{
    (void)state;
    int fd = start_purge();
    assert_has(reply_on(ask("GET /healthz")), " 200 ");
    assert_int_equal(poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, 0), 0);
    fake_store.synced(fake_store.contexts[0], true);
    assert_has(reply_on(fd), "\"purged\": 1");

    fd = start_purge();
    fake_store.synced(fake_store.contexts[1], false);
    assert_has(reply_on(fd), " 500 ");
}

static void hung_disks_hold_few_calls_which_may_outlive_the_port(void **state)
{
    (void)state;
    int fds[CALLS_DEFERRED_MAX];
    for (size_t i = 0; i < COUNT_OF(fds); i++)
        fds[i] = start_purge();
    assert_has(reply_on(ask("POST /purge?url=http://site.test/")), " 503 ");
    assert_has(reply_on(ask("GET /status")), " 200 ");

    admin_stop(admin);
    admin = NULL;
    for (size_t i = 0; i < COUNT_OF(fds); i++) {
        fake_store.synced(fake_store.contexts[i], true);
        assert_string_equal(reply_on(fds[i]), "");
    }
}

static void work_that_is_running_is_not_started_again(void **state)
{
    (void)state;
    fake_store.status = (struct store_status){
        .scrub = {.running = true, .completed = 3},
        .rebuild.running = true,
        .member_count = 2,
        .members = {{.path = "a"}, {.path = "b", .state = STORE_MEMBER_REBUILDING}},
    };
    assert_has(reply_on(ask("POST /scrub")), "\"started\": false,\n  \"completed\": 3");
    assert_has(reply_on(ask("POST /rebuild?disk=b")), "\"started\": false");
    assert_int_equal(fake_store.starts, 0);
    assert_has(reply_on(ask("POST /rebuild?disk=a")), " 409 ");
}

static void a_hostile_path_stays_text(void **state)
{
    (void)state;
    fake_store.status = (struct store_status){.member_count = 1, .members = {{"<b>\"\n\xff"}}};
    assert_has(reply_on(ask("GET /status")), "\"path\": \"<b>\\\"%0A%FF\"");
}

static void the_stores_figures_reach_every_view(void **state)
{
    (void)state;
    fake_store.status = (struct store_status){
        .state = STORE_REBUILDING,
        .queue_threshold = STORE_THRESHOLD_OFF,
        .rebuild = {.running = true, .done_bytes = 1024, .total_bytes = 4096, .seconds_left = 90},
        .member_count = 2,
        .members = {{.reads = 5}, {.reads = 7, .state = STORE_MEMBER_REBUILDING}},
        .small_writes = 11,
    };
    const char *metrics = reply_on(ask("GET /metrics"));
    assert_has(metrics, "\nwisecache_store_state{state=\"rebuilding\"} 1\n");
    assert_has(metrics, "\nwisecache_member_reads_total{member=\"1\"} 7\n");
    assert_has(metrics, "\nwisecache_member_state{member=\"1\",state=\"online\"} 0\n");
    assert_has(metrics, "\nwisecache_rebuild_remaining_seconds 90\n");
    assert_has(metrics, "\nwisecache_small_writes_total 11\n");
    assert_has(metrics, "\nwisecache_disk_queue_threshold +Inf\n");
    assert_has(reply_on(ask("GET /status")), "\"threshold\": null");
    assert_has(reply_on(ask("GET /status")), "\"seconds_left\": 90");
}

#define port_test(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        port_test(a_purge_is_acknowledged_only_once_it_is_durable),
        port_test(hung_disks_hold_few_calls_which_may_outlive_the_port),
        port_test(work_that_is_running_is_not_started_again),
        port_test(a_hostile_path_stays_text),
        port_test(the_stores_figures_reach_every_view),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
