/* An intrusive hash table that grows as it fills. A zeroed one is empty. It does no locking. */
#pragma once

#include "base/str.h"

struct table_node {
    struct table_node *next;
    uint64_t hash; /* hash_text(key) */
    struct str key;
};

struct table {
    struct table_node **buckets;
    size_t bucket_count, count;
};

struct table_node *table_find(const struct table *table, struct str key, uint64_t hash);

/* The key must not be in the table. Returns false if memory is short. */
bool table_insert(struct table *table, struct table_node *node);

/* The node must be in the table. */
void table_remove(struct table *table, struct table_node *node);

/* Leaves the nodes to their owner. */
void table_free(struct table *table);
