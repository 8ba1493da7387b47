/* Reference-counted bytes, shared between threads without copying. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdlib.h>

struct blob {
    atomic_uint references;
    size_t size;
    char bytes[];
};

/* Returns uninitialised bytes with one reference, or NULL when memory is short. */
static inline struct blob *blob_new(size_t size)
{
    struct blob *blob = malloc(sizeof *blob + size);
    if (blob) {
        atomic_init(&blob->references, 1);
        blob->size = size;
    }
    return blob;
}

/* Both accept NULL. */
struct blob *blob_hold(struct blob *blob);
void blob_release(struct blob *blob);
