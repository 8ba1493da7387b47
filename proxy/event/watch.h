/* Readiness of one descriptor. For its loop's thread only. */
#pragma once

#include "proxy/event/loop.h"

enum {
    WATCH_READ = UV_READABLE,
    WATCH_WRITE = UV_WRITABLE
};

struct watch;

/*
 * An error on the descriptor is reported as both events, so that the next read or write finds it.
 */
typedef void watch_fn(void *context, int events);

/* Makes the descriptor non-blocking. It stays the caller's. Returns NULL and sets errno on
 * failure. */
struct watch *watch_open(struct loop *loop, int fd, watch_fn *on_ready, void *context);

/* Level-triggered. Asking again for the same events costs nothing. */
void watch_want(struct watch *watch, int events);
int watch_wanted(const struct watch *watch);

/* Must come before the descriptor is closed. No callback follows it. Accepts NULL. */
void watch_close(struct watch *watch);
