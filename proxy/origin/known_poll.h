/*
 * libcurl calls poll(2) twice for each request on a kept connection: to see that it is still alive,
 * and to look for the reply as soon as the request has left. The loop knows the first and will
 * report the second, but libcurl has no option to leave them out. So this program has a `poll` of
 * its own, which the dynamic linker prefers to the C library's.
 */
#pragma once

#include "proxy/origin/sockets.h"

/*
 * Between these two, this thread may be told without a system call that one of these sockets has
 * nothing to read. A parked one that has is reported as broken. Every other call goes to the kernel
 * as it is.
 */
void known_poll_begin(struct sockets *sockets);
void known_poll_end(void);

/* True from just before a request is sent until its socket is wanted again. */
void known_poll_set_sending(bool is_sending);
