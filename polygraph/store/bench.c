#include "polygraph/store/bench.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum {
    CONCURRENCY_MAX = 64,
    PUTS_PER_BATCH = 64
};

struct reader {
    struct store_read read;
    char key[BENCH_KEY_MAX];
    uint64_t number;
    atomic_uint *unanswered;
    sem_t *answered;
};

void bench_fail(const char *what)
{
    fprintf(stderr, "store-bench: %s\n", what);
    exit(1);
}

static void on_log(void *context, enum store_severity severity, const char *message)
{
    (void)context, (void)severity;
    fprintf(stderr, "  (%s)\n", message);
}

static void on_calm(void *context)
{
    sem_post(&((struct bench *)context)->calm);
}

void bench_init(struct bench *bench)
{
    mkdir(bench->folder, 0755);
    sem_init(&bench->calm, 0, 0);
    for (unsigned i = 0; i <= BENCH_MEMBERS; i++) {
        if (i < BENCH_MEMBERS)
            snprintf(bench->paths[i], PATH_MAX, "%s/disk%u", bench->folder, i);
        else
            snprintf(bench->paths[i], PATH_MAX, "%s/store.state", bench->folder);
        if (access(bench->paths[i], F_OK) == 0)
            bench_fail("the folder holds a store already; empty it or choose another");
    }
}

void bench_open(struct bench *bench)
{
    struct store_options options = {
        .disk_count = BENCH_MEMBERS,
        .state_dir = bench->folder,
        .io_threads = 64,
        .member_timeout_ms = 60000,
        .context = bench,
        .log = on_log,
        .on_calm = on_calm,
    };
    for (unsigned i = 0; i < BENCH_MEMBERS; i++)
        options.disks[i] = (struct store_disk){bench->paths[i], bench->member_bytes};
    char error[STORE_ERROR_MAX];
    bench->store = store_open(&options, error);
    if (!bench->store)
        bench_fail(error);
}

void bench_delete(struct bench *bench)
{
    for (unsigned i = 0; i <= BENCH_MEMBERS; i++)
        unlink(bench->paths[i]);
    rmdir(bench->folder);
}

void bench_drop_page_cache(const struct bench *bench)
{
    for (unsigned i = 0; i < BENCH_MEMBERS; i++) {
        int file = open(bench->paths[i], O_RDONLY);
        if (file < 0 || fdatasync(file) != 0 || posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED) != 0)
            bench_fail("can't drop the page cache");
        close(file);
    }
}

static struct store_bytes key_of(uint64_t number, char key[BENCH_KEY_MAX])
{
    int size = snprintf(key, BENCH_KEY_MAX, "http://origin.test/objects/%" PRIu64, number);
    return (struct store_bytes){key, (size_t)size};
}

static void put(struct bench *bench, const struct store_record *record)
{
    double start = bench->times_puts ? bench_wall_seconds() : 0;
    if (store_put(bench->store, record, STORE_ANYWAY) != STORE_ACCEPTED)
        bench_fail("a record was refused");
    double seconds = bench->times_puts ? bench_wall_seconds() - start : 0;
    if (seconds > bench->slowest_put)
        bench->slowest_put = seconds;
}

void bench_fill(struct bench *bench, uint64_t first, uint64_t end)
{
    static const char filler[STORE_BODY_MAX] = "filler";
    char key[BENCH_KEY_MAX];
    for (uint64_t number = first; number < end;) {
        while (store_is_busy(bench->store))
            sem_wait(&bench->calm);
        store_batch_begin(bench->store);
        for (unsigned i = 0; i < PUTS_PER_BATCH && number < end; i++, number++) {
            struct store_record record = {.key = key_of(number, key),
                                          .tag = number,
                                          .head = {filler, bench->head_size},
                                          .body = {filler, bench->body_size}};
            put(bench, &record);
        }
        store_batch_end(bench->store);
    }
}

static void on_synced(void *synced, bool durable)
{
    if (!durable)
        bench_fail("a sync failed");
    sem_post(synced);
}

void bench_sync(struct bench *bench)
{
    static sem_t synced;
    sem_init(&synced, 0, 0);
    store_sync(bench->store, on_synced, &synced);
    sem_wait(&synced);
}

static void on_read(struct store_read *read)
{
    struct reader *reader = (struct reader *)read;
    if (--*reader->unanswered == 0)
        sem_post(reader->answered);
}

void bench_read(struct bench *bench, uint64_t end, uint64_t count, unsigned concurrency)
{
    static struct reader readers[CONCURRENCY_MAX];
    static atomic_uint unanswered;
    static sem_t answered;
    static uint64_t random = 1;
    sem_init(&answered, 0, 0);
    for (uint64_t done = 0; done < count; done += concurrency) {
        unanswered = concurrency;
        store_batch_begin(bench->store);
        for (struct reader *reader = readers; reader < readers + concurrency; reader++) {
            random = random * 6364136223846793005U + 1442695040888963407U;
            reader->number = (random >> 24) % end;
            reader->read =
                (struct store_read){key_of(reader->number, reader->key), .done = on_read};
            reader->unanswered = &unanswered;
            reader->answered = &answered;
            if (!store_get(bench->store, &reader->read))
                bench_fail("a record is not in the index");
        }
        store_batch_end(bench->store);
        sem_wait(&answered);
        for (struct reader *reader = readers; reader < readers + concurrency; reader++) {
            if (!reader->read.blob || reader->read.record.tag != reader->number)
                bench_fail("a read missed");
            blob_release(reader->read.blob);
        }
    }
}

static double seconds_on(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

double bench_wall_seconds(void)
{
    return seconds_on(CLOCK_MONOTONIC);
}

double bench_cpu_seconds(void)
{
    return seconds_on(CLOCK_PROCESS_CPUTIME_ID);
}

uint64_t bench_resident_bytes(void)
{
    char line[128], *rest;
    FILE *file = fopen("/proc/self/statm", "re");
    if (!file || !fgets(line, sizeof line, file))
        bench_fail("can't read /proc/self/statm");
    fclose(file);
    strtoull(line, &rest, 10);
    return strtoull(rest, NULL, 10) * (uint64_t)sysconf(_SC_PAGESIZE);
}

int main(int count, char **arguments)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    uint64_t records = count == 4 ? strtoull(arguments[3], NULL, 10) : 0;
    if (count == 3 && strcmp(arguments[1], "speed") == 0)
        bench_speed(arguments[2]);
    else if (records > 0 && strcmp(arguments[1], "scale") == 0)
        bench_scale(arguments[2], records);
    else
        bench_fail("usage: store-bench speed FOLDER | store-bench scale FOLDER RECORDS");
    return 0;
}
