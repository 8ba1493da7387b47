#include "base/blob.h"

struct blob *blob_hold(struct blob *blob)
{
    if (blob)
        atomic_fetch_add_explicit(&blob->references, 1, memory_order_relaxed);
    return blob;
}

void blob_charge(struct blob *blob, enum budget_use use)
{
    if (!blob || blob->size < BUDGET_COUNTED_MIN)
        return;
    budget_add(atomic_exchange_explicit(&blob->use, use, memory_order_relaxed),
               -(int64_t)blob->size);
    budget_add(use, (int64_t)blob->size);
}

void blob_release(struct blob *blob)
{
    if (!blob || atomic_fetch_sub_explicit(&blob->references, 1, memory_order_acq_rel) != 1)
        return;
    budget_add(atomic_load_explicit(&blob->use, memory_order_relaxed), -(int64_t)blob->size);
    free(blob);
}
