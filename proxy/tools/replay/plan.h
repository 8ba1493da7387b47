/* What `wisecache replay` has been asked for: a source, and every combination of some values. */
#pragma once

#include "base/buf.h"

enum {
    PLAN_AXES_MAX = 12,
    PLAN_RUNS_MAX = 1000,
    PLAN_FAULT_MAX = 256,
};

/* KEY=VALUE,VALUE... The key is a setting's, `size`, `disks` or `rate`. */
struct axis {
    struct str key, values;
    size_t count;
};

/* It borrows the words. */
struct plan {
    const char *source;
    struct axis axes[PLAN_AXES_MAX];
    size_t axis_count, runs;
    uint64_t requests, seed; /* of a built-in workload */
    bool is_csv;
    char fault[PLAN_FAULT_MAX];
};

/* Returns false, and sets `fault`, for wrong usage. Whether a setting exists is not checked. */
bool plan_parse(struct plan *plan, const char *const *words, size_t count);

/* An axis's value in one of the runs. The last axis changes fastest. */
struct str plan_value(const struct plan *plan, size_t run, size_t axis);

/* The value of `disks` or `rate` in one of the runs. */
uint64_t plan_number(const struct plan *plan, size_t run, const char *key, uint64_t otherwise);

/* The bytes of `size` in one of the runs, or 0 if it is not given. */
uint64_t plan_size(const struct plan *plan, size_t run);

static inline bool axis_is_setting(const struct axis *axis)
{
    return str_contains(axis->key, '.');
}
