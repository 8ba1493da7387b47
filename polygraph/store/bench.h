/* What the store's benchmarks share: a store of four files, and one thread that drives it. */
#pragma once

#include <limits.h>
#include <semaphore.h>

#include "storage/store.h"

enum {
    BENCH_MEMBERS = 4,
    BENCH_KEY_MAX = 64
};

struct bench {
    const char *folder;
    uint64_t member_bytes;
    size_t head_size, body_size;
    char paths[BENCH_MEMBERS + 1]
              [PATH_MAX]; /* the last is the store's file in the state directory */
    struct store *store;
    sem_t calm;
    bool times_puts;
    double slowest_put; /* seconds */
};

/* Every function here ends the process if it fails. */
_Noreturn void bench_fail(const char *what);

/* Refuses a folder that holds a store already, as bench_delete would destroy that. */
void bench_init(struct bench *bench);
void bench_open(struct bench *bench);
void bench_delete(struct bench *bench);
void bench_drop_page_cache(const struct bench *bench);

/* Puts the records from `first` up to `end`, pausing while the store is busy. */
void bench_fill(struct bench *bench, uint64_t first, uint64_t end);
void bench_sync(struct bench *bench);

/* Reads `count` random records below `end`, `concurrency` at a time, and checks each. */
void bench_read(struct bench *bench, uint64_t end, uint64_t count, unsigned concurrency);

double bench_wall_seconds(void);
double bench_cpu_seconds(void);
uint64_t bench_resident_bytes(void);

void bench_speed(const char *folder);
void bench_scale(const char *folder, uint64_t records);
