/* The CPU time of the whole process for each 6 KB record that is stored or read. */
#include "polygraph/store/bench.h"

#include <stdio.h>
#include <unistd.h>

enum {
    MEMBER_BYTES = 128 * 1024 * 1024,
    RECORDS = 30000,
    RECORDS_PER_LAP = 56000,
    READS = 256000,
};

static void measure_fill(struct bench *bench, const char *name, uint64_t first, uint64_t end)
{
    double cpu = bench_cpu_seconds();
    bench_fill(bench, first, end);
    bench_sync(bench);
    printf("%-34s %6.2f µs of CPU\n", name,
           (bench_cpu_seconds() - cpu) * 1e6 / (double)(end - first));
}

/* Returns the CPU time of one read. */
static double measure_reads(struct bench *bench, const char *name, unsigned concurrency)
{
    uint64_t reads = concurrency > 1 ? READS : READS / 8;
    double cpu = bench_cpu_seconds(), wall = bench_wall_seconds();
    bench_read(bench, RECORDS, reads, concurrency);
    cpu = (bench_cpu_seconds() - cpu) / (double)reads;
    printf("%-34s %6.2f µs of CPU, %7.0f a second\n", name, cpu * 1e6,
           (double)reads / (bench_wall_seconds() - wall));
    return cpu;
}

void bench_speed(const char *folder)
{
    static struct bench bench = {.member_bytes = MEMBER_BYTES, .head_size = 400, .body_size = 6000};
    bench.folder = folder;
    bench_init(&bench);
    bench_open(&bench);
    measure_fill(&bench, "put, first lap", RECORDS, RECORDS + RECORDS_PER_LAP);
    measure_fill(&bench, "put, second lap", 0, RECORDS);
    bench_read(&bench, RECORDS, READS, 64); /* a flood of writes leaves the page cache cold */
    measure_reads(&bench, "hit, one at a time", 1);
    measure_reads(&bench, "hit, 8 at a time", 8);
    double healthy = measure_reads(&bench, "hit, 64 at a time", 64);

    store_close(bench.store);
    unlink(bench.paths[0]);
    bench_open(&bench);
    double degraded = measure_reads(&bench, "hit, 64 at a time, degraded", 64);
    printf("degraded throughput on one core: %.0f%% of healthy\n", 100 * healthy / degraded);
    store_close(bench.store);
    bench_delete(&bench);
}
