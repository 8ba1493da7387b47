/* The requests that a replay feeds to the caches, each with its place in the log. */
#pragma once

#include <stdio.h>

#include "base/table.h"
#include "storage/raid/block.h"

enum {
    TRACE_ACCESSES_MAX = 20 * 1000 * 1000,
    US_PER_SECOND = 1000 * 1000,
};

#define TRACE_SECONDS_MAX ((uint64_t)1 << 33) /* in the year 2242 */
#define TRACE_BYTES_MAX ((uint64_t)1 << 44)

enum access_kind {
    ACCESS_READ,
    ACCESS_WRITE,
    ACCESS_FILL,         /* the object comes from its origin, and is appended to the log */
    ACCESS_REVALIDATION, /* a read, and then a write of the object's head */
};

struct access {
    uint64_t time_us; /* never earlier than the one before */
    uint64_t position, size;
    enum access_kind kind;
    bool may_update;
    uint64_t object; /* stays the same when it is fetched again; 0 if the position does too */
};

/* An object has changed or been purged. */
struct removal {
    size_t before; /* the number of the next access */
    uint64_t object, size;
};

/* Starts zeroed. */
struct trace {
    struct access *accesses;
    size_t count, capacity;
    struct removal *removals; /* in order; at most one for each access */
    size_t removal_count, removal_capacity;
    bool is_of_blocks; /* then memory holds single blocks, and otherwise whole objects */
    uint64_t end;      /* of the positions in use */

    const char *fault;                     /* why it can't be used, or NULL */
    uint64_t ignored_lines;                /* readable, but nothing that a cache would store */
    uint64_t unreadable_lines, first_line; /* the first of those... */
    const char *first_reason;              /* ...and what is wrong with it */

    struct table marks; /* for trace_mark */
};

void trace_free(struct trace *trace);

/* Sets `fault` at the limits, or when memory is short. */
void trace_add(struct trace *trace, struct access access);
void trace_add_removal(struct trace *trace, uint64_t object, uint64_t size);

/* What a reader keeps under a key. It starts zeroed. Returns NULL as trace_add fails. */
struct trace_mark {
    uint64_t where, size;
    bool is_removed;
};
struct trace_mark *trace_mark(struct trace *trace, uint64_t key);
struct trace_mark *trace_find_mark(struct trace *trace, uint64_t key); /* NULL if there is none */

/* Reads a Squid-format access log or a block trace in CSV, whichever its first line shows. */
void trace_read(struct trace *trace, FILE *file);

/* Returns false if there is no built-in workload of that name. */
bool trace_generate(struct trace *trace, const char *name, size_t requests, uint64_t seed);

/* For the readers. A line's reader returns NULL, or what is wrong with it. */

/* Seconds, with any fraction. */
bool trace_parse_time(struct str text, uint64_t *time_us);

const char *squid_read_line(struct trace *trace, struct str line);

enum csv_field {
    CSV_TIME,
    CSV_OPERATION,
    CSV_SIZE,
    CSV_PLACE,
    CSV_FIELDS,
};

struct csv_layout {
    char separator;
    size_t columns[CSV_FIELDS];
    uint64_t place_unit; /* bytes */
};

/* Returns false unless the line names all the columns that are needed. */
bool csv_read_header(struct csv_layout *layout, struct str line);
const char *csv_read_line(struct trace *trace, const struct csv_layout *layout, struct str line);
void csv_finish(struct trace *trace);
