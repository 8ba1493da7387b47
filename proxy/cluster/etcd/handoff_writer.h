/* Takes postings to the mailboxes of nodes, many in one transaction. */
#pragma once

#include "proxy/cluster/etcd/gateway.h"
#include "proxy/cluster/etcd/listing.h"

enum {
    ETCD_OPERATIONS_MAX = 128, /* in a transaction: etcd's default for --max-txn-ops */
};

/* It must not be moved. */
struct etcd_courier {
    /* Private. */
    struct etcd_gateway *gateway;
    const struct etcd_identity *sender;
    enum {
        COURIER_IDLE,
        COURIER_DELIVERING,
        COURIER_LAPSING, /* replacing the mailboxes that the batch has overfilled */
    } stage;
    struct list waiting, batch; /* of postings */
    struct etcd_call call;
    size_t letter_count, name_count;
    struct etcd_key letters[ETCD_OPERATIONS_MAX];
    char names[ETCD_OPERATIONS_MAX / 2][NODE_NAME_MAX + 1];
};

void etcd_courier_init(struct etcd_courier *courier, struct etcd_gateway *gateway,
                       const struct etcd_identity *sender);
void etcd_courier_close(struct etcd_courier *courier); /* fails every posting */

/* The posting waits for the next step, or has failed. */
void etcd_courier_add(struct etcd_courier *courier, struct posting *posting, const char *name,
                      struct str letter);

/* Returns whether a posting may have ended. */
bool etcd_courier_step(struct etcd_courier *courier);
