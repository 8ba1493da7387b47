/* Opens the far end of a tunnel, for CONNECT or Upgrade. libcurl has no part in these. */
#pragma once

#include "proxy/http/response.h"
#include "proxy/origin/forward.h"

struct handshake;

/* The errand's request must outlive it. Returns NULL if memory is short. */
struct handshake *handshake_start(struct upstream *upstream, const struct errand *errand,
                                  struct task *waiter);
void handshake_free(struct handshake *handshake); /* accepts NULL */

struct far_end {
    int fd;                          /* the caller's */
    const struct response *response; /* to an Upgrade, whether 101 or not; NULL for CONNECT */
    struct str early_bytes;          /* what came after that head */
};

/* When done, `far_end` holds until the handshake is freed. */
enum progress handshake_advance(struct handshake *handshake, struct far_end *far_end,
                                struct problem *problem);
