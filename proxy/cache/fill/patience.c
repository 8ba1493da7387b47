#include "proxy/cache/fill/patience.h"

#include "base/numbers.h"

bool patience_waits(struct patience *patience, uint64_t slices, bool is_busy, uint64_t now_ms)
{
    if (patience->is_waiting) {
        patience->left_ms = u64_excess(patience->left_ms, now_ms - patience->asked_ms);
        if (is_busy && patience->left_ms == 0)
            patience->lost_until_ms = now_ms + PATIENCE_LOST_MS;
    }
    uint64_t earned_ms = u64_excess(slices, patience->slices) * PATIENCE_PER_SLICE_MS;
    if (now_ms >= patience->lost_until_ms)
        patience->left_ms = u64_min(patience->left_ms + earned_ms, PATIENCE_MAX_MS);
    patience->slices = slices;
    patience->asked_ms = now_ms;
    patience->is_waiting = is_busy && patience->left_ms > 0;
    return patience->is_waiting;
}
