/*
 * Stands in for the store. It holds every object, is never busy, and a change is durable at once.
 */
#include "tests/unit/cluster/world.h"

enum {
    READ_TIME = 5
};

struct store {
    uint64_t capacity;
    struct sim_record {
        struct blob *blob; /* the head and the body; NULL if there is no record */
        size_t head_size;
        uint64_t tag;
    } records[OBJECTS];
};

struct sim_read {
    struct task task;
    struct timeout wait;
    struct store_read *read;
};

struct store *store_new(uint64_t capacity)
{
    struct store *store = allocate(sizeof *store);
    store->capacity = capacity;
    return store;
}

static size_t object_of(struct store_bytes key)
{
    return object_of_url((struct str){key.data, key.size});
}

static void finish_read(struct task *task)
{
    struct sim_read *pending = CONTAINER_OF(task, struct sim_read, task);
    pending->read->done(pending->read);
    free(pending);
}

/* store.h */

void store_close(struct store *store)
{
    for (size_t i = 0; i < OBJECTS; i++)
        blob_release(store->records[i].blob);
    free(store);
}

enum store_put_result store_put(struct store *store, const struct store_record *record,
                                enum store_urgency urgency)
{
    (void)urgency;
    uint64_t version;
    struct blob *blob = blob_new(record->head.size + record->body.size);
    if (!blob || !str_to_number((struct str){record->body.data, record->body.size}, &version))
        abort();
    memcpy(blob->bytes, record->head.data, record->head.size);
    memcpy(blob->bytes + record->head.size, record->body.data, record->body.size);
    store_remove(store, record->key);
    store->records[object_of(record->key)] =
        (struct sim_record){blob, record->head.size, record->tag};
    checker_note(HEARD, object_of(record->key), version);
    return STORE_ACCEPTED;
}

bool store_contains(struct store *store, struct store_bytes key)
{
    return store->records[object_of(key)].blob != NULL;
}

bool store_remove(struct store *store, struct store_bytes key)
{
    struct sim_record *record = &store->records[object_of(key)];
    bool was_there = record->blob != NULL;
    blob_release(record->blob);
    record->blob = NULL;
    return was_there;
}

bool store_get(struct store *store, struct store_read *read)
{
    const struct sim_record *record = &store->records[object_of(read->key)];
    struct blob *blob = read->blob = blob_hold(record->blob);
    if (!blob)
        return false;
    read->record = (struct store_record){
        .key = read->key,
        .tag = record->tag,
        .head = {blob->bytes, record->head_size},
        .body = {blob->bytes + record->head_size, blob->size - record->head_size},
    };
    struct sim_read *pending = allocate(sizeof *pending);
    pending->read = read;
    task_init(&pending->task, NULL, finish_read);
    timeout_start(&pending->wait, &pending->task, READ_TIME);
    return true;
}

/* Only a process that is being restarted calls it, and a simulated one never is. */
void store_cut_part(struct store_read *read)
{
    (void)read;
    abort();
}

void store_sync(struct store *store, void (*done)(void *context, bool durable), void *context)
{
    (void)store;
    done(context, true);
}

bool store_is_busy(const struct store *store)
{
    (void)store;
    return false;
}

bool store_is_stalled(const struct store *store)
{
    (void)store;
    return false;
}

uint64_t store_capacity(const struct store *store)
{
    return store->capacity;
}

void store_touch(struct store *store, struct store_bytes key)
{
    (void)store, (void)key;
}

void store_expect_update(struct store *store, struct store_bytes key)
{
    (void)store, (void)key;
}

bool store_is_pinned(struct store *store, struct store_bytes key)
{
    (void)store, (void)key;
    return false;
}

void store_release(struct store_hold *hold)
{
    if (hold)
        abort();
}

/* No run opens or tunes a store, gets a 304 or a large object, pins, or purges a selection. */

struct store_hold *store_hold(struct store *store, struct store_family family)
{
    (void)store, (void)family;
    abort();
}

enum store_pin_result store_pin(struct store *store, struct store_family family)
{
    (void)store, (void)family;
    abort();
}

bool store_unpin(struct store *store, struct store_family family)
{
    (void)store, (void)family;
    abort();
}

bool store_has_pin_room(struct store *store, uint64_t bytes)
{
    (void)store, (void)bytes;
    abort();
}

void store_set_disks(struct store *store, const struct store_options *options)
{
    (void)store, (void)options;
    abort();
}

bool store_preview(const struct store_options *options,
                   void (*say)(void *context, const char *sentence), void *context,
                   char error[STORE_ERROR_MAX])
{
    (void)options, (void)say, (void)context, (void)error;
    abort();
}

struct store *store_open(const struct store_options *options, char error[STORE_ERROR_MAX])
{
    (void)options, (void)error;
    abort();
}

void store_tune(struct store *store, unsigned io_threads, int queue_threshold)
{
    (void)store, (void)io_threads, (void)queue_threshold;
    abort();
}

void store_update_head(struct store *store, const struct store_record *record)
{
    (void)store, (void)record;
    abort();
}

bool store_walk(struct store *store, struct store_cursor *cursor, struct store_read *read)
{
    (void)store, (void)cursor, (void)read;
    abort();
}

void store_status(struct store *store, struct store_status *status)
{
    (void)store, (void)status;
    abort();
}
