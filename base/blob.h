/* Reference-counted bytes, shared between threads without copying. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdlib.h>

#include "base/budget.h"

struct blob {
    atomic_uint references;
    _Atomic enum budget_use use;
    size_t size;
    char bytes[];
};

/* Returns uninitialised bytes with one reference, or NULL when memory is short. */
static inline struct blob *blob_new(size_t size)
{
    struct blob *blob = malloc(sizeof *blob + size);
    if (blob) {
        atomic_init(&blob->references, 1);
        atomic_init(&blob->use, BUDGET_NONE);
        blob->size = size;
    }
    return blob;
}

/* Counts it in the budget under this use and no other, until it is freed. Accepts NULL. */
void blob_charge(struct blob *blob, enum budget_use use);

/* Both accept NULL. */
struct blob *blob_hold(struct blob *blob);
void blob_release(struct blob *blob);
