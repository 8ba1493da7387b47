#include "base/table.h"

#include <stdlib.h>

enum {
    FIRST_BUCKET_COUNT = 64
};

static struct table_node **bucket_of(const struct table *table, uint64_t hash)
{
    return &table->buckets[hash & (table->bucket_count - 1)];
}

static void link_node(struct table *table, struct table_node *node)
{
    struct table_node **bucket = bucket_of(table, node->hash);
    node->next = *bucket;
    *bucket = node;
}

/* A table that can't grow still works, with longer chains. */
static void grow(struct table *table)
{
    struct table grown = *table;
    grown.bucket_count = table->bucket_count ? table->bucket_count * 2 : FIRST_BUCKET_COUNT;
    grown.buckets = calloc(grown.bucket_count, sizeof(struct table_node *));
    if (!grown.buckets)
        return;
    for (size_t i = 0; i < table->bucket_count; i++) {
        for (struct table_node *node = table->buckets[i], *next; node; node = next) {
            next = node->next;
            link_node(&grown, node);
        }
    }
    free(table->buckets);
    *table = grown;
}

struct table_node *table_find(const struct table *table, struct str key, uint64_t hash)
{
    struct table_node *node = table->buckets ? *bucket_of(table, hash) : NULL;
    while (node && !(node->hash == hash && str_equal(node->key, key)))
        node = node->next;
    return node;
}

bool table_insert(struct table *table, struct table_node *node)
{
    if (table->count >= table->bucket_count / 2)
        grow(table);
    if (!table->buckets)
        return false;
    link_node(table, node);
    table->count++;
    return true;
}

void table_remove(struct table *table, struct table_node *node)
{
    struct table_node **link = bucket_of(table, node->hash);
    while (*link != node)
        link = &(*link)->next;
    *link = node->next;
    table->count--;
}

void table_free(struct table *table)
{
    free(table->buckets);
    *table = (struct table){0};
}
