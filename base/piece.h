/* A run of body bytes, with the reference that keeps them alive. */
#pragma once

#include "base/blob.h"
#include "base/str.h"

struct piece {
    struct blob *blob;
    struct str bytes;
};

static inline struct piece piece_share(struct blob *blob, struct str bytes)
{
    return (struct piece){blob_hold(blob), bytes};
}

/* Returns false if memory is short. */
static inline bool piece_copy(struct piece *piece, struct str bytes)
{
    struct blob *blob = blob_new(bytes.len);
    if (blob)
        *piece = (struct piece){blob, {memcpy(blob->bytes, bytes.ptr, bytes.len), bytes.len}};
    return blob != NULL;
}

static inline void piece_release(struct piece *piece)
{
    blob_release(piece->blob);
    *piece = (struct piece){0};
}
