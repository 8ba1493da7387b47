#include "proxy/event/multi.h"

#include <stdlib.h>

#include "proxy/event/sockets.h"
#include "proxy/event/transport.h"

enum {
    IDLE_CONNECTIONS_MAX = 4
};

struct multi {
    CURLM *handle;
    struct sockets sockets;
    uv_timer_t timer;
    bool is_held;
    int held_fd;
};

static void act(struct multi *multi, curl_socket_t fd, int flags)
{
    int count;
    curl_multi_socket_action(multi->handle, fd, flags, &count);
    for (CURLMsg *message; (message = curl_multi_info_read(multi->handle, &count));) {
        struct multi_job *job;
        curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, (char **)&job);
        job->is_done = true;
        job->result = message->data.result;
        task_post(job->waiter);
    }
}

static void on_ready(struct sockets *sockets, int fd, int events)
{
    struct multi *multi = CONTAINER_OF(sockets, struct multi, sockets);
    if (multi->is_held && fd == multi->held_fd) {
        sockets_want(sockets, fd, 0);
        return;
    }
    act(multi, fd,
        (events & WATCH_READ ? CURL_CSELECT_IN : 0) |
            (events & WATCH_WRITE ? CURL_CSELECT_OUT : 0));
}

static int on_socket_change(CURL *handle, curl_socket_t fd, int collapse, void *context,
                            void *unused)
{
    (void)handle, (void)unused;
    struct multi *multi = context;
    int events = (collapse == CURL_POLL_IN || collapse == CURL_POLL_INOUT ? WATCH_READ : 0) |
                 (collapse == CURL_POLL_OUT || collapse == CURL_POLL_INOUT ? WATCH_WRITE : 0);
    if (collapse == CURL_POLL_REMOVE)
        sockets_forget(&multi->sockets, fd);
    else
        sockets_want(&multi->sockets, fd, events); /* if this fails, the transfer times out */
    return 0;
}

static void on_timer(uv_timer_t *timer)
{
    struct multi *multi = CONTAINER_OF(timer, struct multi, timer);
    if (!multi->is_held)
        act(multi, CURL_SOCKET_TIMEOUT, 0);
}

/* libuv's clock is cached and rounded, and libcurl does not ask again if it is woken early. */
static int on_timer_change(CURLM *handle, long milliseconds, void *context)
{
    (void)handle;
    struct multi *multi = context;
    uv_update_time(multi->timer.loop);
    if (milliseconds < 0)
        uv_timer_stop(&multi->timer);
    else
        uv_timer_start(&multi->timer, on_timer, milliseconds ? milliseconds + 2 : 0, 0);
    return 0;
}

struct multi *multi_new(struct loop *loop)
{
    struct multi *multi = calloc(1, sizeof *multi);
    if (!multi || !(multi->handle = curl_multi_init())) {
        free(multi);
        return NULL;
    }
    multi->sockets = (struct sockets){.loop = loop, .on_ready = on_ready};
    uv_timer_init(&loop->uv, &multi->timer);
    curl_multi_setopt(multi->handle, CURLMOPT_SOCKETFUNCTION, on_socket_change);
    curl_multi_setopt(multi->handle, CURLMOPT_SOCKETDATA, multi);
    curl_multi_setopt(multi->handle, CURLMOPT_TIMERFUNCTION, on_timer_change);
    curl_multi_setopt(multi->handle, CURLMOPT_TIMERDATA, multi);
    /* Left alone, the number of idle connections would shrink with that of the jobs under way. */
    curl_multi_setopt(multi->handle, CURLMOPT_MAXCONNECTS, (long)IDLE_CONNECTIONS_MAX);
    return multi;
}

static void on_closed(uv_handle_t *timer)
{
    free(CONTAINER_OF(timer, struct multi, timer));
}

void multi_free(struct multi *multi)
{
    if (!multi)
        return;
    curl_multi_cleanup(multi->handle);
    sockets_free(&multi->sockets);
    uv_close((uv_handle_t *)&multi->timer, on_closed);
}

static curl_socket_t open_socket(void *context, curlsocktype purpose, struct curl_sockaddr *to)
{
    (void)purpose;
    struct multi_job *job = context;
    int fd = job->open_socket ? job->open_socket(job, &to->addr) : transport_socket(to->family);
    /* libcurl 7 silently closes a socket that never connected, and may get its number again. */
    int events = sockets_forget(&job->multi->sockets, fd);
    if (events)
        sockets_want(&job->multi->sockets, fd, events);
    return job->latest_fd = fd;
}

static int examine_socket(void *context, curl_socket_t fd, curlsocktype purpose)
{
    (void)context, (void)purpose;
    struct sockaddr_storage far;
    bool is_connected = getpeername(fd, (struct sockaddr *)&far, &(socklen_t){sizeof far}) == 0;
    return is_connected ? CURL_SOCKOPT_ALREADY_CONNECTED : CURL_SOCKOPT_OK;
}

bool multi_job_open(struct multi_job *job, struct multi *multi, struct task *waiter)
{
    job->multi = multi;
    job->waiter = waiter;
    CURL *handle = job->handle = curl_easy_init();
    if (!handle)
        return false;
    curl_easy_setopt(handle, CURLOPT_PRIVATE, job);
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(handle, CURLOPT_OPENSOCKETFUNCTION, open_socket);
    curl_easy_setopt(handle, CURLOPT_OPENSOCKETDATA, job);
    curl_easy_setopt(handle, CURLOPT_SOCKOPTFUNCTION, examine_socket);
    return true;
}

void multi_job_start(struct multi_job *job)
{
    curl_multi_remove_handle(job->multi->handle, job->handle);
    job->is_done = curl_multi_add_handle(job->multi->handle, job->handle) != CURLM_OK;
    job->result = CURLE_OUT_OF_MEMORY;
    if (job->is_done)
        task_post(job->waiter);
}

void multi_job_hold(struct multi_job *job, bool holds)
{
    struct multi *multi = job->multi;
    multi->is_held = holds;
    multi->held_fd = job->latest_fd;
    if (holds)
        return;
    if (sockets_have(&multi->sockets, job->latest_fd))
        sockets_want(&multi->sockets, job->latest_fd, WATCH_READ);
    uv_timer_start(&multi->timer, on_timer, 0, 0);
}

void multi_job_close(struct multi_job *job)
{
    if (job->handle)
        curl_multi_remove_handle(job->multi->handle, job->handle);
    curl_easy_cleanup(job->handle);
    job->handle = NULL;
}
