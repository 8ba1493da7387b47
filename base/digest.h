/* A cryptographic digest that names some content. */
#pragma once

#include "base/buf.h"

enum digest_kind {
    DIGEST_NONE,
    DIGEST_SHA256,
    DIGEST_SHA512,
    DIGEST_BLAKE2B_256,
};

enum {
    DIGEST_SIZE_MAX = 64
};

struct digest {
    enum digest_kind kind;
    uint8_t bytes[DIGEST_SIZE_MAX]; /* zero beyond its size */
};

size_t digest_size(enum digest_kind kind);

/* Adds the like of "sha256:HEX". */
void digest_write(struct buf *out, const struct digest *digest);
