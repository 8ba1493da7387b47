/* A connection to the admin port. It carries one request, and then is closed. */
#pragma once

#include "proxy/admin/call.h"
#include "proxy/admin/guard.h"

/* In the Server field, by which the commands know that they have reached the right port. */
#define VISIT_SERVER_NAME "wisecache"

enum {
    VISITS_MAX = 64,
    VISIT_BODY_MAX = 1024 * 1024,
    VISIT_IO_TIMEOUT_MS = 10 * 1000,    /* for the whole request, and again for the whole reply */
    VISIT_WORK_TIMEOUT_MS = 120 * 1000, /* for the disks to do what was asked */
};

/* What the visits share. */
struct visits {
    struct service service;
    struct guard guard;
    struct list open; /* oldest first; to be initialised by the owner */
    size_t count;
};

/* Takes over the socket. At the limit it closes the oldest visit that no work is being done for. */
void visits_accept(struct visits *visits, int fd);

void visits_close(struct visits *visits);
