#include "storage/raid/segment.h"

#include <stdlib.h>
#include <string.h>

void segment_map_init(struct segment_map *map)
{
    *map = (struct segment_map){0};
    pthread_mutex_init(&map->lock, NULL);
}

void segment_map_destroy(struct segment_map *map)
{
    free(map->addresses);
    free(map->segments);
    pthread_mutex_destroy(&map->lock);
}

bool segment_map_reserve(struct segment_map *map, size_t room)
{
    if (room <= map->room)
        return true;
    room += room / 2;
    uint64_t *addresses = realloc(map->addresses, room * sizeof *addresses);
    if (!addresses)
        return false;
    map->addresses = addresses;
    struct segment **segments = realloc(map->segments, room * sizeof(struct segment *));
    if (!segments)
        return false;
    map->segments = segments;
    map->room = room;
    return true;
}

/* It has no branch to mispredict, since a start does it for every record. */
size_t segment_map_rank(const struct segment_map *map, uint64_t address)
{
    if (map->count == 0)
        return 0;
    size_t first = 0;
    for (size_t count = map->count; count > 1; count -= count / 2)
        first += map->addresses[first + count / 2] <= address ? count / 2 : 0;
    return first + (map->addresses[first] <= address);
}

static void shift(struct segment_map *map, size_t to, size_t from)
{
    memmove(map->addresses + to, map->addresses + from, (map->count - from) * sizeof(uint64_t));
    memmove(map->segments + to, map->segments + from,
            (map->count - from) * sizeof(struct segment *));
    map->count += to - from;
}

void segment_map_add(struct segment_map *map, struct segment *segment)
{
    size_t place = segment_map_rank(map, segment->layout.first_address);
    shift(map, place + 1, place);
    map->addresses[place] = segment->layout.first_address;
    map->segments[place] = segment;
}

void segment_map_remove(struct segment_map *map, const struct segment *segment)
{
    size_t rank = segment_map_rank(map, segment->layout.first_address);
    shift(map, rank - 1, rank);
}

struct segment *segment_map_find(const struct segment_map *map, uint64_t address,
                                 unsigned band_rows)
{
    size_t rank = segment_map_rank(map, address);
    if (rank == 0)
        return NULL;
    struct segment *segment = map->segments[rank - 1];
    const struct segment_layout *layout = &segment->layout;
    uint64_t rows =
        segment->state == SEGMENT_OPEN ? (uint64_t)layout->bands * band_rows : layout->rows;
    return address - layout->first_address < rows * columns_of(layout->members) ? segment : NULL;
}
