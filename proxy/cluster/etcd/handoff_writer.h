/* Puts handoffs into the folders of their nodes, many in one transaction. */
#pragma once

#include "proxy/cluster/etcd/gateway.h"
#include "proxy/cluster/etcd/listing.h"

enum {
    ETCD_OPERATIONS_MAX = 128, /* in a transaction: etcd's default for --max-txn-ops */
};

/* It must not be moved. */
struct etcd_handoff_writer {
    /* Private. */
    struct etcd_gateway *gateway;
    const struct etcd_identity *sender;
    enum {
        WRITER_IDLE,
        WRITER_WRITING,
        WRITER_LAPSING, /* replacing the handoff folders that the batch has overfilled */
    } stage;
    struct list waiting, batch; /* of puts */
    struct etcd_call call;
    size_t handoff_count, name_count;
    struct etcd_key handoffs[ETCD_OPERATIONS_MAX];
    char names[ETCD_OPERATIONS_MAX / 2][NODE_NAME_MAX + 1];
};

void etcd_handoff_writer_init(struct etcd_handoff_writer *writer, struct etcd_gateway *gateway,
                              const struct etcd_identity *sender);
void etcd_handoff_writer_close(struct etcd_handoff_writer *writer); /* fails every put */

/* The put waits for the next step, or has failed. */
void etcd_handoff_writer_add(struct etcd_handoff_writer *writer, struct roster_put *put,
                             const char *name, struct str handoff);

/* Returns whether a put may have ended. */
bool etcd_handoff_writer_step(struct etcd_handoff_writer *writer);
