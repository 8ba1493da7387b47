/* The order in which the disk queue serves requests. */
#include "tests/unit/storage/check.h"

#include <errno.h>

#include "storage/diskq/diskq.h"

struct bench {
    struct machine machine;
    struct diskq *queue;
    char order[64];
    size_t done;
    uint64_t write_ms;
    int failure;
};

static void note_failure(void *context, unsigned lane, int error)
{
    (void)lane;
    ((struct bench *)context)->failure = error;
}

static void bench_init(struct bench *bench, bool threaded)
{
    *bench = (struct bench){0};
    machine_init(&bench->machine, 1, threaded);
    const struct platform *platform = &bench->machine.platform;
    sim_disk_fill(machine_disk(&bench->machine, "disk"), NULL, MIB);
    struct member *member = NULL;
    assert_int_equal(platform->open_member(platform->context, "disk", MEMBER_EXISTING, &member), 0);
    bench->queue = diskq_new(&(struct diskq_options){platform, 16, .timeout_ms = 600000,
                                                     .on_failure = note_failure, .context = bench});
    diskq_attach(bench->queue, 0, member, STORE_MEMBER_ONLINE);
    member_release(member);
}

static void bench_destroy(struct bench *bench)
{
    diskq_free(bench->queue);
    machine_destroy(&bench->machine);
}

static struct disk_job *job_for(enum disk_operation operation, uint64_t offset, int fill)
{
    struct disk_job *job = disk_job_new(1, 4 * KIB);
    assert_non_null(job);
    memset(job->buffer, fill, 4 * KIB);
    disk_job_add(job, operation, 0, offset, job->buffer, 4 * KIB);
    return job;
}

static void note_order(struct disk_job *job)
{
    struct bench *bench = job->context;
    bench->order[bench->done++] = job->requests[0].operation == DISK_READ ? 'r' : 'w';
    disk_job_free(job);
}

TEST(reads_go_before_writes_and_neither_starves)
{
    static struct bench bench;
    bench_init(&bench, false);
    bench.machine.disks[0].is_cold = true;
    for (int i = 0; i < 14; i++) {
        struct disk_job *job = job_for(i < 4 ? DISK_WRITE : DISK_READ, (uint64_t)i * 4 * KIB, 0);
        job->done = note_order;
        job->context = &bench;
        diskq_submit(bench.queue, job);
        while (i == 13 && diskq_step(bench.queue))
            continue;
    }
    assert_string_equal(bench.order, "rrrrwrrrrwrrww");
    bench_destroy(&bench);
}

TEST(overlapping_writes_keep_their_order)
{
    static struct bench bench;
    bench_init(&bench, true);
    struct disk_job *jobs[200];
    for (int i = 0; i < 200; i++) {
        jobs[i] = job_for(DISK_WRITE, (uint64_t)i * 2 * KIB, i);
        diskq_submit(bench.queue, jobs[i]);
    }
    for (int i = 0; i < 200; i++) {
        diskq_wait(bench.queue, jobs[i]);
        disk_job_free(jobs[i]);
    }
    for (size_t i = 0; i < 200; i++)
        assert_int_equal(bench.machine.disks[0].bytes[i * 2 * KIB], i);
    bench_destroy(&bench);
}

static void take_time_to_write(void *context)
{
    struct bench *bench = context;
    bench->machine.now_ms += bench->write_ms;
    bench->order[bench->done++] = 'w';
}

/* Writes 128 KiB beside so many reads. Returns what the disk was asked for, in its order. */
static const char *large_write(struct bench *bench, uint64_t write_ms, unsigned reads)
{
    memset(bench->order, 0, sizeof bench->order);
    bench->done = 0;
    bench->write_ms = write_ms;
    bench->machine.before_write = take_time_to_write;
    bench->machine.context = bench;
    bench->machine.disks[0].is_cold = true;

    struct disk_job *write = disk_job_new(1, 128 * KIB);
    assert_non_null(write);
    for (size_t i = 0; i < 128 * KIB; i++)
        write->buffer[i] = (i + bench->machine.now_ms) % 251;
    disk_job_add(write, DISK_WRITE, 0, 4 * KIB, write->buffer, 128 * KIB);
    for (unsigned i = 0; i < reads; i++) {
        struct disk_job *read = job_for(DISK_READ, 0, 0);
        read->done = note_order;
        read->context = bench;
        diskq_submit(bench->queue, read);
    }
    assert_true(diskq_run(bench->queue, write));
    assert_memory_equal(bench->machine.disks[0].bytes + 4 * KIB, write->buffer, 128 * KIB);
    disk_job_free(write);
    while (diskq_step(bench->queue))
        continue;
    return bench->order;
}

TEST(slow_writes_go_in_pieces_between_the_reads_while_there_are_any)
{
    static struct bench bench;
    bench_init(&bench, false);
    assert_string_equal(large_write(&bench, 200, 0), "w");
    assert_string_equal(large_write(&bench, 200, 0), "w");
    assert_string_equal(large_write(&bench, 50, 34), "rrrrrrrrrrrrrrrrrrrrrrrrrrrrrrrrwrrwww");
    assert_string_equal(large_write(&bench, 50, 0), "wwww");
    bench.machine.now_ms += 4700;
    assert_string_equal(large_write(&bench, 50, 0), "w");
    bench_destroy(&bench);
}

TEST(writes_are_whole_while_they_are_quick)
{
    static struct bench bench;
    bench_init(&bench, false);
    assert_string_equal(large_write(&bench, 50, 6), "rrrrwrr");
    assert_string_equal(large_write(&bench, 200, 6), "rrrrwrr");
    bench.machine.now_ms += 4000;
    assert_string_equal(large_write(&bench, 1, 1), "rwwww");
    bench.machine.now_ms += 1000;
    assert_string_equal(large_write(&bench, 1, 1), "rw");
    bench_destroy(&bench);
}

TEST(a_disk_that_stalls_on_one_piece_gets_the_rest_at_once)
{
    static struct bench bench;
    bench_init(&bench, false);
    assert_string_equal(large_write(&bench, 1000, 1), "rw");
    assert_string_equal(large_write(&bench, 1000, 1), "rww");
    assert_string_equal(large_write(&bench, 1000, 1), "rw");
    bench_destroy(&bench);
}

static void count_result(struct disk_job *job)
{
    unsigned *results = job->context;
    results[disk_job_succeeded(job)]++;
    disk_job_free(job);
}

/* Writes ten blocks in a row past the page cache. Returns how many of them succeeded. */
static unsigned flood(struct bench *bench, int first_fill)
{
    struct disk_job *jobs[10];
    unsigned results[2] = {0};
    bench->done = 0;
    assert_true(disk_jobs_new(jobs, 10, 1, 4 * KIB));
    for (int i = 0; i < 10; i++) {
        memset(jobs[i]->buffer, first_fill + i, 4 * KIB);
        disk_job_add(jobs[i], DISK_WRITE, 0, (uint64_t)i * 4 * KIB, jobs[i]->buffer, 4 * KIB)
            ->is_uncached = true;
        jobs[i]->done = count_result;
        jobs[i]->context = results;
        diskq_submit(bench->queue, jobs[i]);
    }
    while (diskq_step(bench->queue))
        continue;
    assert_int_equal(results[false] + results[true], 10);
    for (size_t i = 0; i < (size_t)results[true] * 4 * KIB; i++)
        assert_int_equal(bench->machine.disks[0].bytes[i], first_fill + i / (4 * KIB));
    return results[true];
}

TEST(direct_writes_are_joined_and_fail_together)
{
    static struct bench bench;
    bench_init(&bench, false);
    assert_int_equal(flood(&bench, 1), 10);
    assert_int_equal(bench.machine.disks[0].uncached_writes, 2);
    bench.machine.disks[0].write_error = EIO;
    assert_int_equal(flood(&bench, 20), 0);
    assert_int_equal(bench.failure, EIO);
    bench_destroy(&bench);
}

TEST(the_page_cache_takes_over_from_a_slow_direct_write_for_a_while)
{
    static struct bench bench;
    bench_init(&bench, false);
    bench.machine.before_write = take_time_to_write;
    bench.machine.context = &bench;
    bench.write_ms = 10;
    assert_int_equal(flood(&bench, 1), 10);
    assert_int_equal(bench.machine.disks[0].uncached_bytes, 32 * KIB);
    bench.write_ms = 0;
    bench.machine.now_ms += 500;
    assert_int_equal(flood(&bench, 20), 10);
    assert_int_equal(bench.machine.disks[0].uncached_bytes, 72 * KIB);
    bench_destroy(&bench);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_go_before_writes_and_neither_starves),
        cmocka_unit_test(overlapping_writes_keep_their_order),
        cmocka_unit_test(slow_writes_go_in_pieces_between_the_reads_while_there_are_any),
        cmocka_unit_test(writes_are_whole_while_they_are_quick),
        cmocka_unit_test(a_disk_that_stalls_on_one_piece_gets_the_rest_at_once),
        cmocka_unit_test(direct_writes_are_joined_and_fail_together),
        cmocka_unit_test(the_page_cache_takes_over_from_a_slow_direct_write_for_a_while),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
