/* Arrays that grow. */
#pragma once

#include <stdlib.h>

/*
 * Returns the array with room for one more than `count` items, which may have moved it. If memory
 * is short, it returns NULL and changes nothing.
 */
static inline void *array_make_room(void *items, size_t count, size_t *room, size_t item_size)
{
    if (count < *room)
        return items;
    size_t larger = count > 0 ? 2 * count : 16;
    void *grown = reallocarray(items, larger, item_size);
    if (grown)
        *room = larger;
    return grown;
}
