/*
 * libcurl calls poll(2) twice for each request on a kept connection: to see that it is still quiet,
 * and to look for the reply as soon as the request has left. The loop knows the first, and will
 * report the second, but libcurl has no option to leave them out. So this program has a `poll` of
 * its own, which the dynamic linker prefers to the C library's. Where it does not, only time is
 * lost.
 */
#pragma once

#include "proxy/origin/sockets.h"

/*
 * Between these two, a poll by this thread that asks whether one quiet socket can be read at once
 * is answered "no". Every other call goes to the kernel.
 */
void known_poll_begin(struct sockets *sockets);
void known_poll_end(void);
