/* The entry that stands under a URL with Vary: the field names, and a digest of each variant. */
#pragma once

#include "proxy/cache/objects/entry.h"

/* The names, as vary_write_names gave them. */
struct str variants_names(const struct entry *variants);
size_t variants_count(const struct entry *variants);

/* The key of the variant at a place in the list. */
struct key variants_key_at(const struct entry *variants, size_t index, struct key_space *space);

/* The key that this request's variant has or would have. Returns false if memory is short. */
bool variants_key_for(const struct entry *variants, const struct fields *request,
                      struct key_space *space, struct key *key);

/* A variant that is not listed must not be used. */
bool variants_list(const struct entry *variants, struct key variant);

/* Both return a new entry, or NULL. Beyond `limit`, adding a variant drops the oldest. */
struct entry *variants_new(struct key url, struct str names, uint32_t era);
struct entry *variants_add(const struct entry *variants, struct key variant, size_t limit);
