/* Ranks that are added up by name. For one thread at a time. If memory is short, names are lost. */
#pragma once

#include "proxy/log/ranking.h"

/* A zeroed one is empty. */
struct rank_table {
    size_t count;
    struct weighted_rank {
        struct rank rank;
        uint64_t weight; /* its bytes and those of the names that it has displaced */
    } * items;
};

/* At the limit, a newcomer displaces the lightest name, as in the loops' rankings. */
void rank_table_add(struct rank_table *table, const struct rank *rank, size_t limit);
void rank_table_add_all(struct rank_table *table, const struct rank_table *part, size_t limit);

/* By falling bytes, and then requests. */
void rank_table_sort(struct rank_table *table);

/* Keeps the first so many in that order. With none, it frees the table. */
void rank_table_trim(struct rank_table *table, size_t count);
