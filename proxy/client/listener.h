/* A listening socket: the proxy's, the admin port's or the cluster's. */
#pragma once

#include "base/address.h"
#include "proxy/event/timeout.h"
#include "proxy/event/watch.h"

enum {
    LISTENERS_MAX = 256
};

struct listener {
    int fd;
    struct watch *watch;
    struct timeout pause;
    struct task resume;
};

/* A socket that has just been accepted. */
struct arrival {
    int fd;
    struct address address;
    bool is_intercepted; /* it came to a listener for origin-form requests */
    bool may_decrypt;    /* it came to https.listen */
    bool is_tls;         /* it came to proxy.intercept_tls, and is intercepted too */
    bool is_over_limit;  /* it is only to be told so */
};

/*
 * Logs the cause of a failure, in which `key` is the setting to change. The port is shared with
 * another process only in a restart. listener_close is due only if this succeeds.
 */
bool listener_open(struct listener *listener, const struct address *address, const char *key);

/*
 * From here on it belongs to the loop, which calls `on_ready` while connections are waiting.
 * Returns false if memory is short.
 */
bool listener_start(struct listener *listener, struct loop *loop, watch_fn *on_ready,
                    void *context);

enum accept_result {
    ACCEPT_DONE,
    ACCEPT_NONE,
    ACCEPT_STARVED, /* of descriptors or memory, as errno says: pause, or the loop would spin */
};

/* Sets the arrival's socket and address. */
enum accept_result listener_accept(struct listener *listener, struct arrival *arrival);

/* A pause ends by itself after a moment. Connections wait in the kernel's queue meanwhile. */
void listener_pause(struct listener *listener);
void listener_resume(struct listener *listener);

void listener_close(struct listener *listener);

/* For a restart. The old process lists its sockets, and returns their number. */
size_t listeners_list(int fds[LISTENERS_MAX]);

/* The new one gives each to listener_open of the same address, and then closes those left over. */
void listeners_inherit(int fd);
void listeners_close_inherited(void);
