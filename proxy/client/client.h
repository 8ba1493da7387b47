/* A client's connection: it reads one request head after another, and has each served in turn. */
#pragma once

#include "proxy/client/frontend.h"

struct arrival {
    int fd;
    struct address address;
    bool is_intercepted;
    bool is_over_limit; /* it is only to be told so */
};

/* Before anything else here. */
void clients_init(struct frontend *frontend);

/* From any thread. Has the longest-stalled client closed soon, if that was due by `time`. */
bool clients_evict(struct frontend *frontend, uint64_t time);

/* From any thread. The frontend's loop takes the socket over. */
void client_arrive(struct frontend *frontend, const struct arrival *arrival);

/* On the frontend's loop. Draining closes idle connections, and others after their reply. */
void clients_drain(struct frontend *frontend);
void clients_close(struct frontend *frontend);

/* On the frontend's loop. Each open connection must pass the allow list again at its next request.
 */
void clients_recheck(struct frontend *frontend);
