/*
 * Keys of the cache, in memory and in the store. A URL's key is text from the rules. The keys of
 * variants and slices start with a control character, which no URL's key has, and hold the version
 * of their parent: once that is replaced or purged, nothing can name them again.
 */
#pragma once

#include "base/hash.h"

enum {
    SLICE_SIZE = 1024 * 1024,
    FAMILY_SLICES_MAX = 1 << 20, /* an origin may claim any length, and each slice is a look-up */
    VARIANT_DIGEST_SIZE = 16,
    SLICE_SUM_SIZE = 16
};

struct key {
    struct str text;
    uint64_t hash;
};

/* Room for the text of a variant's or a slice's key. */
struct key_space {
    char bytes[1 + sizeof(uint64_t) + VARIANT_DIGEST_SIZE];
};

static inline struct key key_of(struct str text)
{
    return (struct key){text, hash_text(text)};
}

static inline bool key_equal(struct key a, struct key b)
{
    return a.hash == b.hash && str_equal(a.text, b.text);
}

struct key key_of_variant(struct key_space *space, uint64_t version, const char *digest);
struct key key_of_slice(struct key_space *space, uint64_t version, uint64_t index);
bool key_is_of_slice(struct key key);

static inline bool key_is_of_url(struct str text)
{
    return text.len > 0 && (unsigned char)text.ptr[0] >= ' ';
}

static inline uint64_t slice_floor(uint64_t offset)
{
    return offset - offset % SLICE_SIZE;
}

static inline uint64_t slice_ceiling(uint64_t offset)
{
    return slice_floor(offset + SLICE_SIZE - 1);
}

/* Of an object of this length, as far as they are held, pinned and removed with it. */
static inline uint64_t slice_count(uint64_t length)
{
    if (length >= (uint64_t)FAMILY_SLICES_MAX * SLICE_SIZE)
        return FAMILY_SLICES_MAX;
    return length > SLICE_SIZE ? slice_ceiling(length) / SLICE_SIZE : 0;
}
