#include "storage/space/entry.h"

#include "base/numbers.h"

enum {
    ENTRIES_MIN = 256
};

void entries_add(struct entries *entries, struct index_entry entry)
{
    if (entries->count == entries->room) {
        size_t room = u64_max(2 * entries->room, ENTRIES_MIN);
        struct index_entry *items =
            room <= ENTRIES_MAX ? realloc(entries->items, room * sizeof *items) : NULL;
        if (!items) {
            entries->overflowed = true;
            return;
        }
        entries->items = items;
        entries->room = room;
    }
    entries->items[entries->count++] = entry;
}

void entries_clear(struct entries *entries)
{
    free(entries->items);
    *entries = (struct entries){0};
}
