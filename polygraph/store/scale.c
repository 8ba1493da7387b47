/*
 * A child process fills a store and is killed while it is still writing. Each start is then timed
 * in a process of its own, so that its memory can be measured too.
 */
#include "polygraph/store/bench.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/numbers.h"

enum {
    BYTES_PER_RECORD = 1300, /* of all members together; the limit on records sets this */
    MEMBER_BYTES_BASE = 64 * 1024 * 1024,
    UNSYNCED_RECORDS = 20000,
    CHECKED_RECORDS = 6400,
    REPLACED_AT_ONCE = 1000,
};

static void report(struct bench *bench, const char *name, double start, uint64_t resident_before)
{
    struct store_status status;
    store_status(bench->store, &status);
    printf("  %-41s %6.2f s (CPU %5.2f s); index %.1f, process %.1f bytes a record\n", name,
           bench_wall_seconds() - start, bench_cpu_seconds(),
           (double)status.index_bytes / (double)status.records,
           (double)(bench_resident_bytes() - resident_before) / (double)status.records);
}

static void fill_and_die(struct bench *bench, uint64_t records, const char *name)
{
    uint64_t resident = bench_resident_bytes();
    double start = bench_wall_seconds();
    bench_open(bench);
    bench_fill(bench, 0, records);
    bench_sync(bench);
    report(bench, name, start, resident);
    bench_fill(bench, records, records + UNSYNCED_RECORDS);
    raise(SIGKILL);
}

static void time_start(struct bench *bench, uint64_t records, const char *name)
{
    uint64_t resident = bench_resident_bytes();
    double start = bench_wall_seconds();
    bench_open(bench);
    bench_read(bench, records, 1, 1);
    report(bench, name, start, resident);
    bench_read(bench, records, CHECKED_RECORDS, 64);
}

static void start_and_die(struct bench *bench, uint64_t records, const char *name)
{
    time_start(bench, records, name);
    raise(SIGKILL);
}

static void start_and_close(struct bench *bench, uint64_t records, const char *name)
{
    time_start(bench, records, name);
    store_close(bench->store);
}

/* A checkpoint begins soon after this, so the catalog is about as long as it gets. */
static void replace_half_and_die(struct bench *bench, uint64_t records, const char *name)
{
    time_start(bench, records, name);
    bench_fill(bench, 0, records / 2);
    bench_sync(bench);
    raise(SIGKILL);
}

static void replace_until_checkpoint(struct bench *bench, uint64_t records, const char *name)
{
    time_start(bench, records, name);
    bench->times_puts = true;
    struct store_status status = {0};
    for (uint64_t first = 0; status.checkpoints == 0;
         first = (first + REPLACED_AT_ONCE) % records) {
        bench_fill(bench, first, u64_min(first + REPLACED_AT_ONCE, records));
        store_status(bench->store, &status);
    }
    printf("  slowest put up to the end of a checkpoint: %.1f ms\n", bench->slowest_put * 1000);
    store_close(bench->store);
}

static void in_child(void (*run)(struct bench *bench, uint64_t records, const char *name),
                     struct bench *bench, uint64_t records, const char *name)
{
    pid_t child = fork();
    if (child == 0) {
        run(bench, records, name);
        _exit(0);
    }
    int status;
    if (child < 0 || waitpid(child, &status, 0) != child ||
        (WIFEXITED(status) ? WEXITSTATUS(status) != 0 : WTERMSIG(status) != SIGKILL)) {
        bench_delete(bench);
        bench_fail("a step failed");
    }
}

void bench_scale(const char *folder, uint64_t records)
{
    static struct bench bench = {.head_size = 100, .body_size = 100};
    bench.folder = folder;
    bench.member_bytes = MEMBER_BYTES_BASE + records * BYTES_PER_RECORD / BENCH_MEMBERS;
    bench_init(&bench);
    printf("%" PRIu64 " records\n", records);
    in_child(fill_and_die, &bench, records, "filling");
    in_child(start_and_die, &bench, records, "first hit after kill -9");
    bench_drop_page_cache(&bench);
    in_child(start_and_close, &bench, records, "first hit after kill -9, cold page cache");
    in_child(replace_half_and_die, &bench, records, "first hit after a clean stop");
    in_child(replace_until_checkpoint, &bench, records, "first hit after replacing half, kill -9");
    bench_delete(&bench);
}
