#include "proxy/config/quantity.h"

#include "tests/unit/proxy/config/fixture.h"

struct example {
    const char *text;
    uint64_t amount;
};

typedef const char *reader(struct str text, uint64_t *amount);

static void assert_all_read(reader *read, const struct example *examples, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t amount;
        if (read(str_of(examples[i].text), &amount) || amount != examples[i].amount)
            fail_msg("%s was misread", examples[i].text);
    }
}

static void assert_all_refused(reader *read, const char *const *texts)
{
    for (uint64_t amount; *texts; texts++) {
        if (!read(str_of(*texts), &amount))
            fail_msg("\"%s\" was accepted", *texts);
    }
}

static void sizes_read_as_people_write_them(void **state)
{
    (void)state;
    static const struct example examples[] = {
        {"64M", 64 << 20},
        {"64 MB", 64 << 20},
        {"64MiB", 64 << 20},
        {"64m", 64 << 20},
        {"64\tmegabytes", 64 << 20},
        {"1.5G", 3 << 29},
        {".5K", 512},
        {"2T", 2ULL << 40},
        {"0", 0},
        {"0M", 0},
        {"100B", 100},
        {"1048576", 1 << 20},
        {"1.50000000000000000000000G", 3 << 29},
    };
    assert_all_read(size_read, examples, COUNT_OF(examples));
    assert_all_refused(size_read, STRINGS("", "M", ".M", "256", "-1M", "1,5G", "1.2.3G", "1G 2M",
                                          "64 Mbit", "1e9", "0x10M", "1.5", "50%"));
}

static void durations_read_as_people_write_them(void **state)
{
    (void)state;
    static const struct example examples[] = {
        {"200ms", 200},         {"30s", 30000},
        {"5 min", 300000},      {"5m", 300000},
        {"7d", 604800000},      {"1 Week", 604800000},
        {"1.5 hours", 5400000}, {"1h30m", 5400000},
        {"1h 30min", 5400000},  {"0", 0},
        {"0.2s", 200},          {"0.1ms", 1},
    };
    assert_all_read(duration_read, examples, COUNT_OF(examples));
    assert_all_refused(duration_read, STRINGS("", "30", "s", "-5s", "1h30", "1:30", "1 month"));
}

static void too_much_does_not_wrap_round(void **state)
{
    (void)state;
    static const struct example sizes[] = {
        {"16777216T", UINT64_MAX},
        {"99999999999999999999999B", UINT64_MAX},
    };
    static const struct example durations[] = {
        {"9223372036854775807ms 9223372036854775807ms 5ms", UINT64_MAX},
    };
    assert_all_read(size_read, sizes, COUNT_OF(sizes));
    assert_all_read(duration_read, durations, COUNT_OF(durations));
}

static void what_is_written_reads_back(void **state)
{
    (void)state;
    static const uint64_t factors[] = {1, 1000, 1024, 60000, 1 << 20, 86400000, 1ULL << 40};
    struct buf text = {0};
    for (uint64_t i = 0; i < 800 * COUNT_OF(factors); i++) {
        uint64_t amount = i / COUNT_OF(factors) * factors[i % COUNT_OF(factors)];
        uint64_t back;
        buf_clear(&text);
        size_write(&text, amount);
        assert_null(size_read(buf_str(&text), &back));
        assert_int_equal(back, amount);
        buf_clear(&text);
        duration_write(&text, amount);
        assert_null(duration_read(buf_str(&text), &back));
        assert_int_equal(back, amount);
    }
    buf_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_read_as_people_write_them),
        cmocka_unit_test(durations_read_as_people_write_them),
        cmocka_unit_test(too_much_does_not_wrap_round),
        cmocka_unit_test(what_is_written_reads_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
