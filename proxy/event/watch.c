#include "proxy/event/watch.h"

#include <errno.h>
#include <stdlib.h>

struct watch {
    uv_poll_t poll;
    int wanted;
    watch_fn *on_ready;
    void *context;
};

struct watch *watch_open(struct loop *loop, int fd, watch_fn *on_ready, void *context)
{
    struct watch *watch = malloc(sizeof *watch);
    if (!watch)
        return NULL;
    *watch = (struct watch){.on_ready = on_ready, .context = context};
    int status = uv_poll_init(&loop->uv, &watch->poll, fd);
    if (status != 0) {
        free(watch);
        errno = -status;
        return NULL;
    }
    return watch;
}

static void on_poll(uv_poll_t *poll, int status, int events)
{
    struct watch *watch = CONTAINER_OF(poll, struct watch, poll);
    if (status < 0) {
        /*
         * A reset. libuv has stopped the handle, but bytes that came before it can still be read.
         */
        watch->wanted = 0;
        events = WATCH_READ | WATCH_WRITE;
    }
    watch->on_ready(watch->context, events);
}

void watch_want(struct watch *watch, int events)
{
    if (events == watch->wanted)
        return;
    watch->wanted = events;
    if (events)
        uv_poll_start(&watch->poll, events, on_poll);
    else
        uv_poll_stop(&watch->poll);
}

int watch_wanted(const struct watch *watch)
{
    return watch->wanted;
}

static void on_closed(uv_handle_t *handle)
{
    free(CONTAINER_OF(handle, struct watch, poll));
}

void watch_close(struct watch *watch)
{
    if (watch)
        uv_close((uv_handle_t *)&watch->poll, on_closed);
}
