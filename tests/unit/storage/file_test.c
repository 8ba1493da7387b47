/* A member that is a real file, and its writes past the page cache. */
#include "tests/unit/storage/check.h"

#include <errno.h>
#include <fcntl.h>
#include <stdalign.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

#include "storage/diskq/job.h"

enum {
    PAGE = 4 * KIB,
    RUN = 256 * KIB,
    ROUNDS = 100
};

static char path[64];
static struct member *member;
static struct disk_job *job; /* for a buffer like a stripe's */
static uint8_t seen[2 * RUN];

static int open_member(void **state)
{
    (void)state;
    snprintf(path, sizeof path, "/var/tmp/member-test-XXXXXX"); /* /tmp may be in memory */
    close(mkstemp(path));
    job = disk_job_new(1, RUN + 1);
    return !job || member_open_file(path, MEMBER_EXISTING, &member) ||
           member->methods->resize(member, sizeof seen);
}

static int close_member(void **state)
{
    (void)state;
    member_release(member);
    disk_job_free(job);
    unlink(path);
    return 0;
}

static int write_run(uint8_t *data, int byte)
{
    struct iovec parts[] = {{memset(data, byte, RUN), PAGE}, {data + PAGE, RUN - PAGE}};
    return member->methods->write_uncached(member, parts, 2, 0);
}

static void assert_run_is(int byte)
{
    assert_int_equal(member->methods->read(member, seen, RUN, 0), 0);
    assert_int_equal(seen[0], byte);
    assert_memory_equal(seen, seen + 1, RUN - 1);
}

static size_t cached_pages(void)
{
    unsigned char pages[RUN / PAGE] = {0};
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    void *mapping = mmap(NULL, RUN, PROT_READ, MAP_SHARED, descriptor, 0);
    assert_int_equal(mincore(mapping, RUN, pages), 0);
    munmap(mapping, RUN);
    close(descriptor);
    size_t count = 0;
    for (size_t i = 0; i < sizeof pages; i++)
        count += pages[i] & 1;
    return count;
}

static bool file_system_can_bypass_its_cache(void)
{
    static alignas(PAGE) const uint8_t zeros[RUN];
    int direct = open(path, O_WRONLY | O_DIRECT | O_CLOEXEC);
    bool is_written = direct >= 0 && write(direct, zeros, RUN) == RUN;
    if (direct >= 0)
        close(direct);
    return is_written && cached_pages() == 0;
}

TEST(an_uncached_write_replaces_what_was_cached_and_leaves_nothing_there)
{
    if (!file_system_can_bypass_its_cache())
        skip();
    assert_int_equal(member->methods->write(member, memset(seen, 1, RUN), RUN, 0), 0);
    assert_true(cached_pages() > 0);
    assert_int_equal(write_run(job->buffer, 2), 0);
    assert_int_equal(cached_pages(), 0);
    assert_run_is(2);
}

TEST(an_unaligned_buffer_is_written_all_the_same)
{
    assert_int_equal(write_run(job->buffer + 1, 3), 0);
    assert_run_is(3);
}

TEST(an_uncached_write_notices_that_the_file_is_gone)
{
    unlink(path);
    assert_int_equal(write_run(job->buffer, 4), ENXIO);
}

static atomic_bool is_over;
static atomic_int neighbours_error;

static void *read_and_write_next_door(void *unused)
{
    static uint8_t bytes[2 * RUN];
    while (!is_over && neighbours_error == 0) {
        neighbours_error |= member->methods->read(member, bytes, sizeof bytes, 0);
        neighbours_error |= member->methods->write(member, bytes, PAGE, RUN);
    }
    return unused;
}

TEST(reads_and_writes_next_door_leave_no_stale_page)
{
    pthread_t neighbour;
    assert_int_equal(pthread_create(&neighbour, NULL, read_and_write_next_door, NULL), 0);
    for (int round = 0; round < ROUNDS; round++) {
        assert_int_equal(write_run(job->buffer, round), 0);
        assert_run_is(round);
    }
    is_over = true;
    pthread_join(neighbour, NULL);
    assert_int_equal(neighbours_error, 0);
    assert_int_equal(member->methods->flush(member), 0);
}

static int lock_instead_of_member(int kind)
{
    member_release(member);
    member = NULL;
    int holder = open(path, O_RDONLY | O_CLOEXEC);
    assert_int_equal(flock(holder, kind | LOCK_NB), 0);
    return holder;
}

static void *close_soon(void *holder)
{
    usleep(100 * 1000);
    close(*(int *)holder);
    return NULL;
}

TEST(a_shared_lock_is_waited_for)
{
    int holder = lock_instead_of_member(LOCK_SH);
    pthread_t closer;
    assert_int_equal(pthread_create(&closer, NULL, close_soon, &holder), 0);
    int error = member_open_file(path, MEMBER_EXISTING, &member);
    pthread_join(closer, NULL);
    assert_int_equal(error, 0);
}

TEST(a_lock_that_stays_is_refused)
{
    static const int kinds[] = {LOCK_EX, LOCK_SH};
    for (size_t i = 0; i < 2; i++) {
        int holder = lock_instead_of_member(kinds[i]);
        assert_int_equal(member_open_file(path, MEMBER_EXISTING, &member), EBUSY);
        close(holder);
    }
}

#define ON_A_FILE(name) cmocka_unit_test_setup_teardown(name, open_member, close_member)

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_A_FILE(an_uncached_write_replaces_what_was_cached_and_leaves_nothing_there),
        ON_A_FILE(an_unaligned_buffer_is_written_all_the_same),
        ON_A_FILE(an_uncached_write_notices_that_the_file_is_gone),
        ON_A_FILE(reads_and_writes_next_door_leave_no_stale_page),
        ON_A_FILE(a_shared_lock_is_waited_for),
        ON_A_FILE(a_lock_that_stays_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
