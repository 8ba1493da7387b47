#include "proxy/cache/objects/holds.h"

struct hold {
    struct catalog *catalog;
    struct list link;
    struct store_hold *in_store;
    struct store_family family;
    char key[];
};

static void take(struct hold *hold)
{
    const struct catalog *catalog = hold->catalog;
    const struct store_family *family = &hold->family;
    hold->in_store = catalog->store ? store_hold(catalog->store, *family) : NULL;
    if (!catalog->queue)
        return;
    struct message *call =
        message_new(MESSAGE_HOLD, &(struct store_record){.key = family->key, .tag = family->tag});
    if (call) {
        call->header.first = family->first;
        call->header.end = family->end;
    }
    store_queue_add(catalog->queue, call);
}

struct hold *hold_family(struct catalog *catalog, struct store_family family)
{
    struct hold *hold =
        catalog->store || catalog->queue ? malloc(sizeof *hold + family.key.size) : NULL;
    if (!hold)
        return NULL;
    *hold = (struct hold){.catalog = catalog, .family = family};
    hold->family.key.data = memcpy(hold->key, family.key.data, family.key.size);
    pthread_mutex_lock(&catalog->holds_lock);
    list_push_back(&catalog->holds, &hold->link);
    pthread_mutex_unlock(&catalog->holds_lock);
    take(hold);
    return hold;
}

struct hold *hold_object(struct catalog *catalog, const struct entry *object, struct span span)
{
    if (span.start >= span.end)
        return NULL;
    uint64_t first = span.start / SLICE_SIZE, count = (span.end - 1) / SLICE_SIZE + 1 - first;
    return hold_family(
        catalog,
        (struct store_family){bytes_of_key(object->key), object->facts.version, first,
                              first + (count < FAMILY_SLICES_MAX ? count : FAMILY_SLICES_MAX)});
}

void hold_release(struct hold *hold)
{
    if (!hold)
        return;
    pthread_mutex_lock(&hold->catalog->holds_lock);
    list_unlink(&hold->link);
    pthread_mutex_unlock(&hold->catalog->holds_lock);
    store_release(hold->in_store);
    free(hold);
}

void holds_move(struct catalog *catalog)
{
    LIST_EACH (link, &catalog->holds) {
        struct hold *hold = CONTAINER_OF(link, struct hold, link);
        store_release(hold->in_store);
        take(hold);
    }
}
