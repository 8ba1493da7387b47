/* Where a record is, and what it is worth. The index holds entries, and so does its log. */
#pragma once

#include <stdlib.h>

#include "storage/raid/segment.h"

enum {
    ENTRY_REMOVED = 0, /* a size that no record has */
    GENERATION_BITS = 10,
    HITS_MAX = 3,
    ENTRIES_MAX = 2 * 1024 * 1024,
};

/* A position counts bytes of payload, so its block's address is position / BLOCK_PAYLOAD. */
struct __attribute__((packed, aligned(4))) index_entry {
    uint64_t hash;
    uint64_t position : 60;
    uint64_t hits : 2;
    uint64_t is_pinned : 1;
    uint64_t has_parts : 1;
    uint32_t size : 21;
    uint32_t generation : GENERATION_BITS; /* of the head */
    uint32_t is_unsaved : 1; /* the index log lacks its hits; in format 1, it has been hit */
};

static_assert(sizeof(struct index_entry) == 20, "format 2");

static inline uint64_t entry_start(struct index_entry entry)
{
    return entry.position;
}

static inline uint64_t entry_end(struct index_entry entry)
{
    return entry_start(entry) + entry.size;
}

static inline enum stream entry_stream(struct index_entry entry)
{
    return stream_of(entry_start(entry) / BLOCK_PAYLOAD);
}

/* Starts zeroed. */
struct entries {
    struct index_entry *items;
    size_t count, room;
    bool overflowed; /* some were lost, for want of memory or beyond ENTRIES_MAX */
};

void entries_add(struct entries *entries, struct index_entry entry);
void entries_clear(struct entries *entries);
