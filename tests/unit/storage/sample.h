/* Seeded random numbers, and records whose every byte follows from a few numbers. */
#pragma once

#include "storage/store.h"

uint64_t random_next(uint64_t *state);
uint64_t random_below(uint64_t *state, uint64_t limit);

struct sample {
    unsigned key;
    unsigned version; /* of the body; it is also the tag */
    unsigned head_version;
    size_t head_size, body_size;
};

/* A typical small object. */
struct sample sample_small(unsigned key);

struct sample_key {
    char text[40];
};

struct store_bytes sample_key(unsigned key, struct sample_key *space);

enum store_put_result sample_put(struct store *store, struct sample sample,
                                 enum store_urgency urgency);
/* The same, with the two fields of a record that only store_put reads. */
enum store_put_result sample_put_kept(struct store *store, struct sample sample,
                                      struct store_bytes parent, bool is_pinned);
void sample_update(struct store *store, struct sample sample);
bool sample_remove(struct store *store, unsigned key);
bool sample_is_indexed(struct store *store, unsigned key);
bool sample_matches(struct sample sample, const struct store_record *record);
