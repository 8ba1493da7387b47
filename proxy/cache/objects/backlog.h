/*
 * The backlog: objects that the busy disks could not take, to be stored later. It holds each
 * once, and is bounded. Any thread may call it.
 */
#pragma once

#include "proxy/cache/objects/query.h"

enum {
    BACKLOG_BYTES_MAX = 64 * 1024 * 1024,
    DEFERRED_SPANS_MAX = 8, /* further ranges of one object are left for clients to ask again */
};

/* These values are part of the saved file. */
enum deferred_flag {
    DEFERRED_REPEATABLE = 1, /* the request had no credentials or cookies */
    DEFERRED_POPULAR = 2,    /* it has been asked for more than once */
    DEFERRED_FROM_HOST = 4,  /* its client had CLEARANCE_HOST */
    DEFERRED_SLICED = 8,
    DEFERRED_RESUMABLE = 16,
};

struct deferred {
    struct table_node node; /* the object's key */
    struct list link;
    unsigned flags;
    bool is_checked; /* memory has been searched for it */
    size_t span_count;
    struct span spans[DEFERRED_SPANS_MAX]; /* they hold the bytes that were shed */
    struct str url_key;                    /* differs from the object's key for a variant */
    struct str request; /* a head without its closing line; empty unless it is repeatable */
    struct str barred;  /* as in its client's origin request */
    char bytes[];
};

struct backlog {
    pthread_mutex_t lock;
    struct table items;
    struct list unchecked, popular, others; /* oldest first */
    size_t limit, bytes;
    atomic_size_t count;
    struct task *worker;
};

void backlog_init(struct backlog *backlog, size_t limit);
void backlog_destroy(struct backlog *backlog);

/* The task is posted whenever the backlog stops being empty. NULL ends that. */
void backlog_set_worker(struct backlog *backlog, struct task *worker);

/*
 * Notes that these bytes of the object were shed, by a fetch that has brought all from
 * `fetched_from` up to them. `variants` is its URL's list, if it has one.
 */
void backlog_record(struct backlog *backlog, const struct query *query,
                    const struct entry *variants, const struct entry *object, struct span bytes,
                    uint64_t fetched_from);

/* Marks the object as popular. Returns false, rather than wait, if another thread has the lock. */
bool backlog_note_hit(struct backlog *backlog, struct key object);

void backlog_forget(struct backlog *backlog, struct key object);

/*
 * Each takes an item out, or returns NULL: the oldest that memory has not been searched for, or
 * else the next to fetch again. It counts as pending until it goes to backlog_add or deferred_free.
 */
struct deferred *backlog_take_unchecked(struct backlog *backlog);
struct deferred *backlog_take_checked(struct backlog *backlog);

/* Takes the item over. When the backlog is full, one that was asked for only once gives way. */
void backlog_add(struct backlog *backlog, struct deferred *item);

/* Copies the texts, one after another, into `bytes`. Returns NULL if memory is short. */
struct deferred *deferred_new(struct str key, struct str url_key, struct str request,
                              struct str barred);
size_t deferred_text_size(const struct deferred *item);
void deferred_free(struct deferred *item);

/* Across a clean restart. Saving empties the backlog, and loading removes the file. */
void backlog_save(struct backlog *backlog, const char *state_dir);
void backlog_load(struct backlog *backlog, const char *state_dir);
