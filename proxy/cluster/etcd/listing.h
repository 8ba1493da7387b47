/* What is under roster/ at one revision, and the record with which a node joins it. */
#pragma once

#include "proxy/cluster/etcd/fault.h"
#include "proxy/cluster/etcd/keys.h"
#include "proxy/cluster/etcd/wire.h"

enum {
    ETCD_LISTING_KEYS_MAX = 4 * NODES_KNOWN_MAX
};

/* Who reads or writes. */
struct etcd_identity {
    const char *prefix;
    const struct secret *secret;
    char name[NODE_NAME_MAX + 1];
    int64_t process; /* random: it tells apart processes that have one name */
};

struct etcd_listing {
    struct node *nodes; /* those whose records are genuine, by name */
    size_t count, present;
    char foreign_node[NODE_NAME_MAX + 1]; /* a node whose record is not, or empty */

    /* What it says under the reader's name. */
    const struct node *self; /* or NULL */
    int64_t record_revision; /* 0 if there is no record, genuine or not */
    int64_t process;         /* that wrote the record; 0 if unknown */
    int64_t lease;           /* 0 if nobody is alive */
    bool has_lapsed;
};

/* `range` may be NULL. Returns false with the fault, and then there is nothing to free. */
bool etcd_listing_read(struct etcd_listing *listing, const json_t *range,
                       const struct etcd_identity *reader, struct etcd_fault *fault);
void etcd_listing_free(struct etcd_listing *listing);

bool etcd_listing_equals(const struct etcd_listing *a, const struct etcd_listing *b);
uint32_t etcd_listing_last_era(const struct etcd_listing *listing);

/*
 * Sets the eras of the reader's next record, in which `joined` is at least `least_era`. Returns
 * false with the fault if the cluster has no room for it.
 */
bool etcd_listing_admit(const struct etcd_listing *listing, uint64_t least_era, struct node *node,
                        struct etcd_fault *fault);

/* Adds the sealed record of the writer, whose address, capacity and eras are in `node`. */
void etcd_record_write(struct buf *out, const struct node *node,
                       const struct etcd_identity *writer);
