#include "storage/space/entry.h"

#include "base/array.h"

void entries_add(struct entries *entries, struct index_entry entry)
{
    struct index_entry *items =
        entries->count < ENTRIES_MAX
            ? array_make_room(entries->items, entries->count, &entries->room, sizeof entry)
            : NULL;
    if (!items) {
        entries->overflowed = true;
        return;
    }
    entries->items = items;
    items[entries->count++] = entry;
}

void entries_clear(struct entries *entries)
{
    free(entries->items);
    *entries = (struct entries){0};
}
