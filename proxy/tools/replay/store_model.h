/*
 * What a store of some size would hold: the server's index, segments and eviction, with no disks.
 */
#pragma once

#include "storage/space/eviction.h"

struct store_model {
    uint64_t stored_bytes, copied_bytes;

    /* Private. */
    struct space space;
    struct index index;
    struct eviction eviction;
    struct manifest manifest;
    struct eviction_turn turn;
    uint64_t fill[RECORD_STREAMS]; /* bytes beyond each head */
    struct entries held;           /* of the object that is being requested */
    unsigned versions;
};

/* On members of these sizes. Returns NULL when memory is short. */
struct store_model *store_model_new(const uint64_t member_bytes[STORE_MEMBERS_MAX]);

/* On so many equal members, with room for about this many bytes of objects. */
struct store_model *store_model_new_sized(unsigned members, uint64_t bytes);
void store_model_free(struct store_model *model); /* accepts NULL */

/*
 * Requests the whole of an object, and stores what is missing. Returns the bytes that were there.
 */
uint64_t store_model_request(struct store_model *model, uint64_t object, uint64_t size);

/* Counts a hit that the memory cache has served. */
void store_model_touch(struct store_model *model, uint64_t object, uint64_t size);
void store_model_remove(struct store_model *model, uint64_t object, uint64_t size);
