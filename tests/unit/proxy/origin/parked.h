/* A fixture: `ours` is parked among `sockets`, and `theirs` is its other end. Neither blocks. */
#pragma once

#include <sys/socket.h>
#include <unistd.h>

#include "proxy/origin/sockets.h"
#include "tests/unit/proxy/base/check.h"

static struct loop loop;
static struct sockets sockets;
static int ours, theirs;

static inline void fail_if_ready(struct sockets *watched, int fd, int events)
{
    (void)watched;
    fail_msg("events %d were reported on the parked socket %d", events, fd);
}

static inline int set_up_parked(void **state __attribute__((unused)))
{
    int pair[2];
    assert_true(loop_init(&loop, NULL));
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pair), 0);
    ours = pair[0], theirs = pair[1];
    sockets = (struct sockets){.loop = &loop, .on_ready = fail_if_ready};
    assert_true(sockets_adopt(&sockets, ours));
    sockets_park(&sockets, ours);
    return 0;
}

static inline int tear_down(void **state __attribute__((unused)))
{
    sockets_free(&sockets);
    loop_destroy(&loop);
    close(ours);
    close(theirs);
    return 0;
}
