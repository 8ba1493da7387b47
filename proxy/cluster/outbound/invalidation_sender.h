/* Delivers notices: over a link to a node that answers, and through etcd to one that does not. */
#pragma once

#include "proxy/cluster/state/cluster.h"

/* For one loop's thread, which must be the roster's. */
struct courier {
    struct cluster_loop *home;
    struct roster *roster;
    struct task task;
    struct list rounds;
    size_t round_count;
};

void courier_start(struct courier *courier, struct cluster_loop *home, struct roster *roster);
void courier_stop(struct courier *courier);

/* The roster has news, which may be of a letter. */
void courier_check_mail(struct courier *courier);
