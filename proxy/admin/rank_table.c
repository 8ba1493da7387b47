#include "proxy/admin/rank_table.h"

#include <stdlib.h>

static bool resize(struct rank_table *table, size_t count)
{
    struct weighted_rank *items = realloc(table->items, count * sizeof *items);
    if (!items)
        return false;
    table->items = items;
    table->count = count;
    return true;
}

static void add_to(struct weighted_rank *item, const struct rank *rank)
{
    struct tally before = item->rank.tally;
    item->rank = *rank;
    tally_add(&item->rank.tally, &before);
    item->weight += rank->tally.sent_bytes;
}

void rank_table_add(struct rank_table *table, const struct rank *rank, size_t limit)
{
    size_t count = table->count, lightest = 0;
    for (size_t i = 0; i < count; i++) {
        if (str_equal(rank_name(rank), rank_name(&table->items[i].rank))) {
            add_to(&table->items[i], rank);
            return;
        }
        if (table->items[i].weight < table->items[lightest].weight)
            lightest = i;
    }
    if (count > 0 && count >= limit) {
        table->items[lightest].rank = *rank;
        table->items[lightest].weight += rank->tally.sent_bytes;
    } else if (resize(table, count + 1)) {
        table->items[count] = (struct weighted_rank){*rank, rank->tally.sent_bytes};
    }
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
