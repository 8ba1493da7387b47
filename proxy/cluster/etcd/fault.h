/* Why etcd is of no use, and what to do about it. */
#pragma once

#include "proxy/cluster/etcd/roster.h"

enum etcd_fault_kind {
    ETCD_FINE,
    ETCD_UNREACHABLE,
    ETCD_TLS,
    ETCD_CREDENTIALS,
    ETCD_REFUSAL,
    ETCD_NONSENSE,
    ETCD_CLUTTER,
    ETCD_NO_MEMORY, /* from here on, the fault is not with etcd */
    ETCD_NO_FILES,
    ETCD_NO_ADDRESS,
    ETCD_NAME_TAKEN,
    ETCD_TOO_MANY_PRESENT,
    ETCD_TOO_MANY_KNOWN,
};

struct etcd_fault {
    enum etcd_fault_kind kind;
    char text[ROSTER_FAULT_MAX]; /* the cause and the remedy, in printable ASCII */
};

/* The cause may be text from the network, and is cut to leave room for the kind's remedy. */
struct etcd_fault etcd_fault_of(enum etcd_fault_kind kind, const char *cause, ...)
    __attribute__((format(printf, 2, 3)));
