#include "proxy/admin/rank_table.h"

#include <stdlib.h>

static bool resize(struct rank_table *table, size_t count)
{
    struct weighted_rank *items = realloc(table->items, count * sizeof *items);
    if (items)
        *table = (struct rank_table){count, items};
    return items != NULL;
}

/* A newcomer's place has no tally. Returns NULL if memory is short. */
static struct weighted_rank *find_place(struct rank_table *table, struct str name, size_t limit)
{
    struct weighted_rank *lightest = NULL;
    for (size_t i = 0; i < table->count; i++) {
        struct weighted_rank *item = &table->items[i];
        if (str_equal(name, rank_name(&item->rank)))
            return item;
        if (!lightest || item->weight < lightest->weight)
            lightest = item;
    }
    if (lightest && table->count >= limit) {
        lightest->rank.tally = (struct tally){0};
        return lightest;
    }
    if (!resize(table, table->count + 1))
        return NULL;
    table->items[table->count - 1] = (struct weighted_rank){0};
    return &table->items[table->count - 1];
}

void rank_table_add(struct rank_table *table, const struct rank *rank, size_t limit)
{
    struct weighted_rank *place = find_place(table, rank_name(rank), limit);
    if (!place)
        return;
    struct tally before = place->rank.tally;
    place->rank = *rank;
    tally_add(&place->rank.tally, &before);
    place->weight += rank->tally.sent_bytes;
}

void rank_table_add_all(struct rank_table *table, const struct rank_table *part, size_t limit)
{
    for (size_t i = 0; i < part->count; i++)
        rank_table_add(table, &part->items[i].rank, limit);
}

static int heaviest_first(const void *left, const void *right)
{
    const struct weighted_rank *a = left, *b = right;
    return rank_compare(&a->rank, &b->rank);
}

void rank_table_sort(struct rank_table *table)
{
    if (table->count > 0)
        qsort(table->items, table->count, sizeof *table->items, heaviest_first);
}

void rank_table_trim(struct rank_table *table, size_t count)
{
    if (count == 0) {
        free(table->items);
        *table = (struct rank_table){0};
    } else if (count < table->count) {
        rank_table_sort(table);
        resize(table, count);
    }
}
