/*
 * A walk over the cached URLs, in small batches, so that it holds little memory and no lock for
 * long. It meets every URL that stays cached throughout. For one loop's thread.
 */
#pragma once

#include "proxy/cache/objects/catalog.h"
#include "proxy/event/loop.h"

enum {
    WALK_READS = 8 /* at a time, which leaves most of the disk queue to the clients */
};

/* A zeroed cursor is at the start. */
struct walk_cursor {
    enum walk_stage {
        WALK_MEMORY,
        WALK_DISK,
        WALK_MEMORY_AGAIN, /* for what has moved there from the disk in the meantime */
        WALK_END,
    } stage;
    uint64_t position;
};

void walk_cursor_write(struct buf *out, struct walk_cursor cursor);
bool walk_cursor_parse(struct walk_cursor *cursor, struct str text);

struct walk_item {
    struct str key;
    bool in_memory, on_disk;
    bool is_empty;     /* the record holds no entry, but perhaps a pin */
    unsigned variants; /* 0 for an object, which the rest describes */
    int status;
    uint64_t length;
    int64_t born_ms;
};

/* Zeroed but for the first four members at first. It must not be moved. */
struct walk {
    struct catalog *catalog;
    struct task *task;
    bool is_thorough; /* it would rather meet a URL twice than miss it */
    struct walk_cursor cursor;

    uint64_t unreadable; /* records whose key could not be learnt */
    bool is_out_of_memory;

    /* Private. */
    struct buf batch; /* items, each followed by its key */
    size_t taken;
    struct walk_cursor batch_start;
    bool is_repeating;
    size_t read_count;
    atomic_size_t reads_owed;
    struct walk_read {
        struct store_read request;
        struct walk *walk;
    } reads[WALK_READS];
};

/* Begins the next batch, before WALK_END. The task is posted once, when that can be taken. */
void walk_fetch(struct walk *walk);

/*
 * Gives the batch's next URL, which is valid until the next call. Once it has returned false, the
 * walk can be fetched again or freed, and another can go on from its cursor.
 */
bool walk_take(struct walk *walk, struct walk_item *item);

void walk_free(struct walk *walk);
