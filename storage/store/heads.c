#include "storage/store/heads.h"

#include <string.h>

void heads_init(struct heads *heads)
{
    list_init(&heads->queued);
    list_init(&heads->taken);
}

static struct head_update **place_of(struct heads *heads, uint64_t hash)
{
    struct head_update **place = &heads->buckets[hash % HEAD_BUCKETS];
    while (*place && (*place)->hash != hash)
        place = &(*place)->next_in_bucket;
    return place;
}

struct head_update *heads_find(struct heads *heads, uint64_t hash)
{
    return heads->count > 0 ? *place_of(heads, hash) : NULL;
}

static struct head_update *update_new(struct heads *heads, uint64_t hash, uint64_t tag)
{
    struct head_update *update = heads->count < HEADS_MAX ? malloc(sizeof *update) : NULL;
    if (update) {
        *update = (struct head_update){.hash = hash, .tag = tag, .is_taken = true};
        *place_of(heads, hash) = update;
        heads->count++;
    }
    return update;
}

bool heads_queue(struct heads *heads, uint64_t hash, uint64_t tag, struct store_bytes head)
{
    struct head_update *update = heads_find(heads, hash);
    if ((update && update->tag != tag) || heads->bytes + head.size > HEADS_BYTES_MAX)
        return false;
    struct blob *copy = blob_new(head.size);
    if (!copy || (!update && !(update = update_new(heads, hash, tag)))) {
        blob_release(copy);
        return false;
    }
    if (head.size > 0)
        memcpy(copy->bytes, head.data, head.size);
    heads->bytes += head.size - (update->head ? update->head->size : 0);
    blob_release(update->head);
    update->head = copy;

    if (update->is_taken) { /* otherwise it keeps its place */
        update->is_taken = false;
        update->ticket = heads->next_ticket++;
        list_unlink(&update->link);
        list_push_back(&heads->queued, &update->link);
    }
    return true;
}

static void update_free(struct heads *heads, struct head_update *update)
{
    *place_of(heads, update->hash) = update->next_in_bucket;
    heads->count--;
    heads->bytes -= update->head->size;
    list_unlink(&update->link);
    blob_release(update->head);
    free(update);
}

void heads_cancel(struct heads *heads, uint64_t hash)
{
    struct head_update *update = heads_find(heads, hash);
    if (update)
        update_free(heads, update);
}

struct head_update *heads_next(struct heads *heads)
{
    struct list *first = heads->queued.next;
    return first == &heads->queued ? NULL : CONTAINER_OF(first, struct head_update, link);
}

void heads_take(struct heads *heads, struct head_update *update)
{
    update->is_taken = true;
    list_unlink(&update->link);
    list_push_back(&heads->taken, &update->link);
}

void heads_release_taken(struct heads *heads)
{
    for (struct list *node; (node = list_pop_front(&heads->taken));)
        update_free(heads, CONTAINER_OF(node, struct head_update, link));
}
