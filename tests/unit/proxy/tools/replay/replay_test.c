/* The readers of traces, and the simulation's arithmetic. */
#include "tests/unit/base/check.h"

#include <stdlib.h>

#include "proxy/tools/replay/disks.h"
#include "proxy/tools/replay/plan.h"
#include "proxy/tools/replay/run.h"

static struct trace read_text(struct str text)
{
    struct trace trace = {0};
    FILE *file = fmemopen((void *)text.ptr, text.len, "r");
    trace_read(&trace, file);
    fclose(file);
    return trace;
}

static struct replay_result replay(const struct trace *trace, uint64_t store_bytes,
                                   const char *const *settings)
{
    size_t count = 0;
    while (settings[count])
        count++;
    struct buf errors = {0};
    struct config *config = config_load(NULL, settings, count, &errors);
    assert_non_null(config);
    struct replay_result result;
    struct replay_setup setup = {config, .disks = 5, .store_bytes = store_bytes};
    assert_true(replay_run(trace, &setup, &result));
    config_free(config);
    buf_free(&errors);
    return result;
}

#define REPLAY_IN(mebibytes, trace, ...)                                                           \
    replay(trace, (uint64_t)(mebibytes) << 20, (const char *const[]){__VA_ARGS__, NULL})
#define REPLAY(trace, ...) REPLAY_IN(0, trace, __VA_ARGS__)
#define UNCACHED "cache.memory=0", "storage.block_cache=off"

TEST(a_log_gives_fills_hits_and_revalidations)
{
    struct trace trace = read_text(
        STR("10.5   3 ::1 TCP_MISS/200 9000 GET http://a/ - HIER_DIRECT/::1 text/html\n"
            "11.000 0 ::1 TCP_MEM_HIT/200 9000 GET http://a/ - HIER_NONE/- text/html\n"
            "10.900 2 ::1 TCP_REFRESH_UNMODIFIED/304 200 GET http://a/ - HIER_DIRECT/::1 -\n"
            "12.000 2 ::1 TCP_TUNNEL/200 200 CONNECT a:443 - HIER_DIRECT/::1 -\n"
            "12.000 2 ::1 TCP_MISS/404 200 GET http://b/ - HIER_DIRECT/::1 -\n"
            "nonsense\n"
            "13.000 2 ::1 TCP_MISS/200 -1 GET http://b/\n"
            "14.000 2 ::1 TCP_REFRESH_MODIFIED/200 700 GET http://a/"));
    static const struct access expected[] = {
        {10500000, 0, 9000, ACCESS_FILL, .may_update = false},
        {11000000, 0, 9000, ACCESS_READ, .may_update = false},
        {11000000, 0, 9000, ACCESS_REVALIDATION, .may_update = true},
        {14000000, 9000, 700, ACCESS_FILL, .may_update = false},
    };
    assert_int_equal(trace.count, COUNT_OF(expected));
    for (size_t i = 0; i < trace.count; i++)
        assert_memory_equal(&trace.accesses[i], &expected[i],
                            offsetof(struct access, may_update) + 1);
    assert_true(trace.ignored_lines == 2 && trace.unreadable_lines == 2 && trace.first_line == 6);
    trace_free(&trace);
}

TEST(a_block_trace_reads_alike_however_it_was_saved)
{
    static const char *const texts[] = {
        "version,time,op,size,lbn\n1,7,28,4096,8\n1,7,2a,1024,15\n",
        "\xEF\xBB\xBFTime;Type;Offset;Length\r\n7;Read;4096;4096\r\n\r\n7;W;7680;1024\r\n",
        "# a note\r\"a,b\", \"lba\", op, size, time\r\"c,d\", \"8\", r, 4096, 7\r,15,write,1024,7",
        "time\top\tsize\tsector\n7.0\tR\t4096\t8\n7.5\tW\t1024\t15\n",
        "time,op,size,lbn\n1e3,r,4096.0,8.0\n1.0005E+3,w,1e3,15\n",
        "time;op;size;lbn\n7,0;r;4096,0;8\n7,5;w;1,024E3;15\n",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        struct trace trace = read_text(str_of(texts[i]));
        check_number(texts[i], trace.count, 2);
        check_number(texts[i], trace.unreadable_lines, 0);
        const struct access *read = &trace.accesses[0], *write = &trace.accesses[1];
        assert_true(read->kind == ACCESS_READ && read->may_update && write->kind == ACCESS_WRITE);
        assert_true(read->position == BLOCK_PAYLOAD && read->size == BLOCK_PAYLOAD);
        assert_true(write->position == BLOCK_PAYLOAD && write->size == 2 * BLOCK_PAYLOAD);
        assert_int_equal(write->time_us - read->time_us, US_PER_SECOND / 2);
        trace_free(&trace);
    }
}

TEST(a_trace_may_be_in_utf_16_of_either_order_with_or_without_a_mark)
{
    struct str text = STR("time,op,size,lbn\r\n7,r,4096,8\r\n8,w,4096,8\r\n");
    for (int way = 0; way < 4; way++) {
        bool is_big_endian = way & 1;
        struct buf wide = {0};
        if (way & 2)
            buf_add(&wide, is_big_endian ? STR("\xFE\xFF") : STR("\xFF\xFE"));
        for (size_t i = 0; i < 2 * text.len; i++)
            buf_add_char(&wide, (char)(i % 2 == is_big_endian ? text.ptr[i / 2] : 0));
        struct trace trace = read_text(buf_str(&wide));
        assert_true(trace.count == 2 && trace.unreadable_lines == 0 && !trace.fault);
        trace_free(&trace);
        buf_free(&wide);
    }
}

TEST(bad_rows_are_counted_and_never_replayed)
{
    struct trace trace = read_text(
        STR("time,op,size,lbn\n1,r,0,1\n1,trim,512,1\nsoon,r,512,1\n"
            "1,r,512,9223372036854775807\n1,r,99999999999,1\n1,r\n1,r,512.5,1\n1,r,\"4,000\",1\n"));
    assert_true(trace.count == 0 && trace.unreadable_lines == 8 && trace.first_line == 2);
    assert_non_null(trace.fault);
    trace_free(&trace);
}

TEST(a_read_costs_a_seek_half_a_turn_and_its_transfer)
{
    struct trace trace = read_text(STR("time,op,size,lbn\n0,r,4096,0\n"));
    struct replay_result result = REPLAY(&trace, UNCACHED, "storage.parity_groups=off");
    assert_true(result.member_reads == 1 && result.member_writes == 0);
    assert_int_equal(result.response_ms * 1000 + 0.5,
                     SEEK_US + ROTATION_US + BLOCK_BYTES / TRANSFER_BYTES_PER_US + MEMORY_US);
    trace_free(&trace);
}

TEST(a_small_write_costs_two_reads_and_two_writes_beside_its_commit)
{
    struct trace trace = read_text(STR("time,op,size,lbn\n0,r,4096,0\n1,w,4096,0\n"));
    struct replay_result off = REPLAY(&trace, UNCACHED, "storage.parity_groups=off");
    assert_true(off.small_writes == 1 && off.member_reads == 1 + 2);
    assert_int_equal(off.member_writes, 2 + 2 /* journals */ + 2 * 5 /* roots */);
    struct replay_result grouped = REPLAY(&trace, UNCACHED, "storage.parity_groups=adaptive");
    assert_int_equal(grouped.member_reads, 2);
    assert_true(grouped.write_ms < off.write_ms);
    trace_free(&trace);
}

TEST(every_cache_saves_small_writes_and_a_seed_repeats)
{
    struct trace trace = {0}, again = {0};
    assert_true(trace_generate(&trace, "web", 3000, 5) && trace_generate(&again, "web", 3000, 5));
    struct replay_result off = REPLAY(&trace, UNCACHED);
    struct replay_result memory = REPLAY(&trace, "storage.block_cache=off");
    struct replay_result blocks = REPLAY(&trace, "cache.memory=0");
    assert_true(off.hit_ratio == 0 && memory.hit_ratio > 0 && blocks.block_hit_ratio > 0);
    assert_true(memory.small_writes < off.small_writes && blocks.small_writes < off.small_writes);
    assert_true(REPLAY(&again, "cache.memory=0").response_ms == blocks.response_ms);
    trace_free(&trace);
    trace_free(&again);
}

TEST(a_logged_miss_hits_the_store_unless_the_object_has_changed)
{
    static const struct {
        const char *lines;
        unsigned hits;
    } rows[] = {
        {"2 0 ::1 TCP_MISS/200 9010 GET http://a/", 1},
        {"2 0 ::1 TCP_REFRESH_UNMODIFIED/304 200 GET http://a/", 1},
        {"2 0 ::1 TCP_MISS/200 9000 GET http://b/", 0},
        {"2 0 ::1 TCP_MISS/200 5000 GET http://a/", 0},
        {"2 0 ::1 TCP_REFRESH_MODIFIED/200 9000 GET http://a/", 0},
        {"2 0 ::1 TCP_MISS/200 0 PURGE http://a/\n3 0 ::1 TCP_MISS/200 9000 GET http://a/", 0},
        {"2 0 ::1 TCP_MISS/204 0 PUT http://a/\n3 0 ::1 TCP_MISS/200 9000 GET http://a/", 0},
        {"2 0 ::1 TCP_MISS/403 0 PUT http://a/\n3 0 ::1 TCP_MISS/200 9000 GET http://a/", 1},
        {"2 0 ::1 TCP_MISS/204 0 PUT http://b/\n3 0 ::1 TCP_MISS/200 9000 GET http://a/", 1},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct buf log = {0};
        buf_add(&log, STR("1 0 ::1 TCP_MISS/200 9000 GET http://a/\n"));
        buf_add(&log, str_of(rows[i].lines));
        struct trace trace = read_text(buf_str(&log));
        check_number(rows[i].lines, 2 * REPLAY_IN(16, &trace, UNCACHED).total_hit_ratio,
                     rows[i].hits);
        trace_free(&trace);
        buf_free(&log);
    }
}

TEST(a_write_removes_its_blocks_from_the_store)
{
    struct trace trace = read_text(STR("time,op,size,lbn\n0,r,8192,0\n1,w,4096,0\n2,r,8192,0\n"));
    struct replay_result result = REPLAY_IN(16, &trace, UNCACHED);
    assert_true(result.total_hit_ratio == 0 && result.total_byte_hit_ratio == 0.25);
    trace_free(&trace);
}

TEST(the_size_of_the_store_changes_the_totals_and_nothing_else)
{
    struct trace trace = {0};
    assert_true(trace_generate(&trace, "web", 12000, 5));
    struct replay_result none = REPLAY(&trace, "cache.memory=1M");
    struct replay_result small = REPLAY_IN(16, &trace, "cache.memory=1M");
    struct replay_result large = REPLAY_IN(100, &trace, "cache.memory=1M");
    assert_true(none.total_hit_ratio == none.hit_ratio && none.hit_ratio > 0);
    assert_true(none.total_byte_hit_ratio < small.total_byte_hit_ratio);
    assert_true(small.total_byte_hit_ratio < large.total_byte_hit_ratio);
    assert_memory_equal(&none, &large, offsetof(struct replay_result, total_hit_ratio));
    trace_free(&trace);
}

TEST(a_plan_has_every_combination)
{
    struct plan plan;
    assert_true(plan_parse(&plan, (const char *[]){"web", "rate=5,6", "a.b=x, y,z", "seed=3"}, 4));
    assert_true(plan.runs == 6 && plan.seed == 3);
    assert_int_equal(plan_number(&plan, 4, "rate", 0), 6);
    check_text("the fifth run", plan_value(&plan, 4, 1), "y");
    assert_int_equal(plan_size(&plan, 4), 0);
    assert_true(plan_parse(&plan, (const char *[]){"web", "size=16M,2G"}, 2));
    assert_int_equal(plan_size(&plan, 1), (uint64_t)2 << 30);

    static const char *const wrong[] = {"rate=0", "disks=17", "disk=4",   "a.b=",    "format=xml",
                                        "x",      "size=1M",  "size=17T", "size=big"};
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        check_number(wrong[i], plan_parse(&plan, (const char *[]){"web", wrong[i]}, 2), false);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_log_gives_fills_hits_and_revalidations),
        cmocka_unit_test(a_block_trace_reads_alike_however_it_was_saved),
        cmocka_unit_test(a_trace_may_be_in_utf_16_of_either_order_with_or_without_a_mark),
        cmocka_unit_test(bad_rows_are_counted_and_never_replayed),
        cmocka_unit_test(a_read_costs_a_seek_half_a_turn_and_its_transfer),
        cmocka_unit_test(a_small_write_costs_two_reads_and_two_writes_beside_its_commit),
        cmocka_unit_test(every_cache_saves_small_writes_and_a_seed_repeats),
        cmocka_unit_test(a_logged_miss_hits_the_store_unless_the_object_has_changed),
        cmocka_unit_test(a_write_removes_its_blocks_from_the_store),
        cmocka_unit_test(the_size_of_the_store_changes_the_totals_and_nothing_else),
        cmocka_unit_test(a_plan_has_every_combination),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
