/*
 * The end of a stream that is still in memory: the stripe that is being filled, and those that are
 * being written. The caller serialises all calls.
 */
#pragma once

#include "storage/raid/raid.h"
#include "storage/space/space.h"

struct stripes {
    struct raid *raid;
    struct space *space;
    enum stream stream;
    const struct platform *platform;
    /* Becomes each write's `done`, and must pass the job to stripes_retire. */
    void (*on_written)(struct disk_job *job);
    void *context; /* becomes the job's */

    struct list pending; /* sealed, oldest first */
    struct list spare;   /* the first is the open stripe, if `fill` is not 0 */
    unsigned pending_count, kept_count;
    size_t fill; /* bytes in the open stripe */
    uint64_t sealed_total;
    uint64_t sealed_ms; /* when the last one was */
};

/* The caller has set the members up to `context`, and zeroed the rest. */
void stripes_init(struct stripes *stripes);
void stripes_destroy(struct stripes *stripes);

/* Where the next byte will go. */
uint64_t stripes_position(const struct stripes *stripes);

/*
 * Makes room for this many bytes, for which segments are open. Returns false when memory is short.
 */
bool stripes_reserve(struct stripes *stripes, size_t size);

/* Appends zeros if `bytes` is NULL. Stripes are written as they fill up. */
void stripes_append(struct stripes *stripes, const void *bytes, size_t size);

/* Writes the open stripe, only as high as its contents need. */
void stripes_seal(struct stripes *stripes);

/* Does nothing with another stream's job. */
void stripes_retire(struct stripes *stripes, const struct disk_job *job);

/* Copies the part of a range that is in memory. Returns the size of the part before it. */
size_t stripes_copy(struct stripes *stripes, uint64_t position, size_t size, uint8_t *bytes);
