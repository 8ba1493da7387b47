/* The watch on cluster.prefix. It tells when to list again, and is never the source of the list. */
#pragma once

#include "proxy/cluster/etcd/gateway.h"
#include "proxy/cluster/etcd/listing.h"

/* A zeroed one is stopped. It must not be moved. */
struct etcd_changes {
    bool is_running;
    size_t url;
    int64_t seen;     /* every change up to this revision has been reported */
    int64_t relevant; /* the last that was to the roster, or to the reader's handoff folder */

    /* Private. */
    struct etcd_post post;
    char *request;
    size_t searched; /* of what has been received, for the end of a line */
};

/* Starts it, or starts it anew, for what comes after `revision`. */
void etcd_changes_start(struct etcd_changes *changes, struct etcd_gateway *gateway,
                        int64_t revision);

/* Takes in what has come. It stops if etcd has ended it. */
void etcd_changes_step(struct etcd_changes *changes, const struct etcd_identity *reader);

/* Takes in one message. Returns false if the watch is of no more use. */
bool etcd_changes_read(struct etcd_changes *changes, struct str line,
                       const struct etcd_identity *reader);

/* What it has reported stands. */
void etcd_changes_stop(struct etcd_changes *changes);
