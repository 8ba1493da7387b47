#include "proxy/origin/pool.h"

#include <stdlib.h>
#include <unistd.h>

#include "proxy/log/counters.h"
#include "proxy/origin/easy.h"
#include "proxy/origin/held_sends.h"
#include "proxy/origin/known_poll.h"
#include "storage/recycle.h"

enum {
    SPARE_HANDLES_MAX = 128
};

struct pool {
    CURLM *multi;
    struct sockets connections; /* opened here, and watched until they are closed here */
    struct sockets others;      /* libcurl's own, watched only while it asks for that */
    uv_timer_t timer;
    struct task due_now;
    size_t spare_count;
    struct easy *spares[SPARE_HANDLES_MAX];
    struct held_sends held;
};

bool pools_begin(void)
{
    return curl_global_init_mem(CURL_GLOBAL_DEFAULT, recycle_malloc, recycle_free, recycle_realloc,
                                recycle_strdup, recycle_calloc) == CURLE_OK;
}

void pools_end(void)
{
    curl_global_cleanup();
}

static void act(struct pool *pool, curl_socket_t fd, int events)
{
    int count;
    int flags =
        (events & WATCH_READ ? CURL_CSELECT_IN : 0) | (events & WATCH_WRITE ? CURL_CSELECT_OUT : 0);
    known_poll_begin(&pool->connections);
    curl_multi_socket_action(pool->multi, fd, flags, &count);
    known_poll_end();
    for (CURLMsg *message; (message = curl_multi_info_read(pool->multi, &count));) {
        struct transfer *transfer;
        curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, (char **)&transfer);
        transfer->on_done(transfer, message->data.result);
    }
}

static void on_connection_ready(struct sockets *sockets, int fd, int events)
{
    act(CONTAINER_OF(sockets, struct pool, connections), fd, events);
}

static void on_other_ready(struct sockets *sockets, int fd, int events)
{
    act(CONTAINER_OF(sockets, struct pool, others), fd, events);
}

static int on_socket_wish(CURL *handle, curl_socket_t fd, int wish, void *context, void *unused)
{
    (void)handle, (void)unused;
    struct pool *pool = context;
    known_poll_set_sending(false);
    int events = (wish == CURL_POLL_IN || wish == CURL_POLL_INOUT ? WATCH_READ : 0) |
                 (wish == CURL_POLL_OUT || wish == CURL_POLL_INOUT ? WATCH_WRITE : 0);
    if (sockets_have(&pool->connections, fd) && wish == CURL_POLL_REMOVE)
        sockets_park(&pool->connections, fd);
    else if (sockets_have(&pool->connections, fd))
        sockets_want(&pool->connections, fd, events);
    else if (wish == CURL_POLL_REMOVE)
        sockets_forget(&pool->others, fd);
    else
        sockets_want(&pool->others, fd, events); /* if this fails, the transfer times out */
    return 0;
}

static void on_timer(uv_timer_t *timer)
{
    act(CONTAINER_OF(timer, struct pool, timer), CURL_SOCKET_TIMEOUT, 0);
}

/* New transfers start here, all of a turn's together. */
static void on_due_now(struct task *task)
{
    struct pool *pool = CONTAINER_OF(task, struct pool, due_now);
    sockets_survey(&pool->connections);
    held_sends_begin(&pool->held);
    act(pool, CURL_SOCKET_TIMEOUT, 0);
    held_sends_end();
}

static int on_timer_wish(CURLM *multi, long milliseconds, void *context)
{
    (void)multi;
    struct pool *pool = context;
    if (milliseconds > 0) {
        /* libuv's clock is cached and rounded, and libcurl does not ask again if woken early. */
        uv_update_time(pool->timer.loop);
        uv_timer_start(&pool->timer, on_timer, (uint64_t)milliseconds + 2, 0);
    } else {
        uv_timer_stop(&pool->timer);
    }
    if (milliseconds == 0)
        task_post(&pool->due_now);
    return 0;
}

curl_socket_t pool_take_socket(struct pool *pool, int fd)
{
    if (sockets_adopt(&pool->connections, fd))
        return fd;
    close(fd);
    return CURL_SOCKET_BAD;
}

curl_socket_t pool_open_socket(struct pool *pool, const struct curl_sockaddr *address)
{
    int fd = socket(address->family, address->socktype | SOCK_CLOEXEC, address->protocol);
    if (fd < 0)
        return CURL_SOCKET_BAD;
    counter_add(COUNTER_ORIGIN_CONNECTIONS, 1);
    return pool_take_socket(pool, fd);
}

static int examine_socket(void *context, curl_socket_t fd, curlsocktype purpose)
{
    (void)context, (void)purpose;
    struct sockaddr_storage peer;
    bool is_connected = getpeername(fd, (struct sockaddr *)&peer, &(socklen_t){sizeof peer}) == 0;
    return is_connected ? CURL_SOCKOPT_ALREADY_CONNECTED : CURL_SOCKOPT_OK;
}

static int close_socket(void *context, curl_socket_t fd)
{
    struct pool *pool = context;
    held_sends_release(&pool->held);
    sockets_forget(&pool->connections, fd);
    return close(fd);
}

struct pool *pool_new(struct loop *loop, unsigned idle_connections)
{
    struct pool *pool = calloc(1, sizeof *pool);
    if (!pool || !(pool->multi = curl_multi_init())) {
        free(pool);
        return NULL;
    }
    pool->connections = (struct sockets){.loop = loop, .on_ready = on_connection_ready};
    pool->others = (struct sockets){.loop = loop, .on_ready = on_other_ready};
    pool->held.sockets = &pool->connections;
    uv_timer_init(&loop->uv, &pool->timer);
    task_init(&pool->due_now, loop, on_due_now);
    curl_multi_setopt(pool->multi, CURLMOPT_SOCKETFUNCTION, on_socket_wish);
    curl_multi_setopt(pool->multi, CURLMOPT_SOCKETDATA, pool);
    curl_multi_setopt(pool->multi, CURLMOPT_TIMERFUNCTION, on_timer_wish);
    curl_multi_setopt(pool->multi, CURLMOPT_TIMERDATA, pool);
    curl_multi_setopt(pool->multi, CURLMOPT_PIPELINING, (long)CURLPIPE_NOTHING);
    /* Left alone, the pool would shrink with the number of transfers under way. */
    curl_multi_setopt(pool->multi, CURLMOPT_MAXCONNECTS, (long)idle_connections);
    return pool;
}

static void on_closed(uv_handle_t *timer)
{
    free(CONTAINER_OF(timer, struct pool, timer));
}

void pool_free(struct pool *pool)
{
    if (!pool)
        return;
    while (pool->spare_count > 0)
        easy_free(pool->spares[--pool->spare_count]);
    curl_multi_cleanup(pool->multi);
    sockets_free(&pool->connections);
    sockets_free(&pool->others);
    task_cancel(&pool->due_now);
    uv_close((uv_handle_t *)&pool->timer, on_closed);
}

struct easy *pool_take_spare(struct pool *pool)
{
    return pool->spare_count > 0 ? pool->spares[--pool->spare_count] : NULL;
}

void pool_adopt(struct pool *pool, CURL *handle)
{
    curl_easy_setopt(handle, CURLOPT_SOCKOPTFUNCTION, examine_socket);
    curl_easy_setopt(handle, CURLOPT_CLOSESOCKETFUNCTION, close_socket);
    curl_easy_setopt(handle, CURLOPT_CLOSESOCKETDATA, pool);
}

bool pool_start(struct pool *pool, struct transfer *transfer)
{
    curl_easy_setopt(transfer->easy->handle, CURLOPT_PRIVATE, transfer);
    return curl_multi_add_handle(pool->multi, transfer->easy->handle) == CURLM_OK;
}

void pool_end(struct pool *pool, struct transfer *transfer, bool finished_well)
{
    if (!transfer->easy)
        return;
    curl_multi_remove_handle(pool->multi, transfer->easy->handle);
    if (finished_well && pool->spare_count < SPARE_HANDLES_MAX)
        pool->spares[pool->spare_count++] = transfer->easy;
    else
        easy_free(transfer->easy);
    transfer->easy = NULL;
}
