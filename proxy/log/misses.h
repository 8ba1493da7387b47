/*
 * Why a request went to the origin, and a short memory of the URLs that did. That has a fixed size,
 * so a newer URL may displace any other. For any thread, and none waits.
 */
#pragma once

#include "proxy/http/storable.h"

/* Why a reply that can be stored was not in the cache: name, and token */
#define MISS_REASONS(X)                                                                            \
    X(NEW, "new")                                                                                  \
    X(EVICTED, "evicted")                                                                          \
    X(VARIANT, "variant")                                                                          \
    X(STALE, "stale")                                                                              \
    X(RELOAD, "reload")                                                                            \
    X(GAP, "gap")

/* It takes the values of `enum unstored` too, for replies that can't be stored. */
enum miss_reason {
    MISS_NONE = STORABLE,
    MISS_LAST_UNSTORED = UNSTORED_COUNT - 1,
#define X(name, token) MISS_##name,
    MISS_REASONS(X)
#undef X
    MISS_REASON_COUNT
};

static inline enum miss_reason miss_reason_of(enum unstored reason)
{
    return (enum miss_reason)reason;
}

static inline bool miss_was_stored(enum miss_reason reason)
{
    return reason > MISS_LAST_UNSTORED;
}

/* For scripts, and for people. */
const char *miss_reason_token(enum miss_reason reason);
const char *miss_reason_text(enum miss_reason reason);

/* MISS_NONE if there is no such token. */
enum miss_reason miss_reason_from_token(const char *token);

/* The key by which a rule would have a reply cached, without overriding its origin. */
enum remedy {
    REMEDY_NONE,
    REMEDY_DEFAULT_TTL,
    REMEDY_MAX_OBJECT_SIZE,
    REMEDY_COUNT
};

/* Zeroed for a request that is no miss. */
struct miss {
    enum miss_reason reason;
    enum remedy remedy;
    uint64_t url_hash;      /* of its cache key; 0 unless it is a GET */
    uint64_t download_hash; /* of that and its range; 0 unless it has brought a file's bytes */
};

/* The reason of a URL's latest miss, by the hash of its cache key. MISS_NONE forgets it. */
void misses_note(uint64_t url_hash, enum miss_reason reason);
enum miss_reason misses_latest(uint64_t url_hash);

/* Notes a finished download, and returns whether there has been one like it, of the same size. */
bool misses_note_download(uint64_t download_hash, uint64_t size);
