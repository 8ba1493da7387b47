#include "proxy/tls/hello.h"

#include "base/buf.h"
#include "tests/unit/base/check.h"

#define RANDOM "0123456789abcdef0123456789ABCDEF"
#define SNI "\x00\x00\x00\x0b\x00\x09\x00\x00\x06x.test"
#define ALPN_H2 "\x00\x10\x00\x05\x00\x03\x02h2"
#define ALPN_BOTH "\x00\x10\x00\x0e\x00\x0c\x02h2\x08http/1.1"
#define ECH "\xfe\x0d\x00\x01\x00"

static struct hello hello;

static void add_vector(struct buf *out, struct str bytes, size_t width)
{
    while (width-- > 0)
        buf_add_char(out, (char)(bytes.len >> 8 * width));
    buf_add(out, bytes);
}

static struct buf records_of(struct str extensions, size_t record_size)
{
    struct buf body = {0}, message = {0}, records = {0};
    buf_add(&body, STR("\x03\x03" RANDOM "\x00\x00\x02\x13\x01\x01\x00"));
    add_vector(&body, extensions, 2);
    buf_add_char(&message, 1);
    add_vector(&message, buf_str(&body), 3);
    for (struct str rest = buf_str(&message); rest.len > 0; rest = str_skip(rest, record_size)) {
        buf_add(&records, STR("\x16\x03\x01"));
        add_vector(&records, str_take(rest, record_size), 2);
    }
    buf_free(&body);
    buf_free(&message);
    return records;
}

static enum hello_result read_with(struct str extensions)
{
    struct buf records = records_of(extensions, 16384);
    enum hello_result result = hello_read(&hello, buf_str(&records));
    buf_free(&records);
    return result;
}

static void it_finds_the_name_the_protocols_and_ech(void **state)
{
    (void)state;
    assert_int_equal(read_with(STR("")), HELLO_DONE);
    assert_true(hello.speaks_http1 && !hello.has_ech && !hello.is_obsolete && !hello.name[0]);
    assert_int_equal(read_with(STR(ALPN_H2 ECH SNI)), HELLO_DONE);
    assert_true(!hello.speaks_http1 && hello.has_ech);
    assert_string_equal(hello.name, "x.test");
    assert_memory_equal(hello.random, RANDOM, sizeof hello.random);
}

static void it_waits_for_the_last_byte_however_the_records_are_cut(void **state)
{
    (void)state;
    for (size_t record_size = 1; record_size < 90; record_size++) {
        struct buf records = records_of(STR(SNI ALPN_BOTH), record_size);
        for (size_t size = 0; size < records.len; size++)
            assert_int_equal(hello_read(&hello, str_take(buf_str(&records), size)),
                             HELLO_INCOMPLETE);
        buf_add(&records, STR("\x17 early data"));
        assert_int_equal(hello_read(&hello, buf_str(&records)), HELLO_DONE);
        assert_string_equal(hello.name, "x.test");
        assert_true(hello.speaks_http1);
        buf_free(&records);
    }
}

static void it_refuses_what_is_malformed_or_ambiguous(void **state)
{
    (void)state;
    const struct str faults[] = {
        STR(SNI SNI),
        STR("\x00\x00\x00\x0a\x00\x08\x00\x00\x01x\x00\x00\x01y"),
        STR("\x00\x00\x00\x08\x00\x06\x00\x00\x03x\r\n"),
        STR("\x00\x00\x00\x08\x00\x06\x00\x00\x03x\0y"),
        STR("\x00\x00\x00\x05\x00\x03\x00\x00\x00"),
        STR("\x00\x10\x00\x05\x00\x03\x09h2"),
        STR(SNI "\x00"),
    };
    for (size_t i = 0; i < COUNT_OF(faults); i++)
        assert_int_equal(read_with(faults[i]), HELLO_INVALID);
    assert_int_equal(hello_read(&hello, STR("G")), HELLO_INVALID);
    assert_int_equal(hello_read(&hello, STR("\x16\x03\x01\x00\x00")), HELLO_INVALID);
}

static void it_has_a_limit(void **state)
{
    (void)state;
    static char padding[HELLO_INPUT_MAX];
    struct buf extensions = {0};
    for (size_t spare = 100; spare > 0; spare -= 50) {
        buf_clear(&extensions);
        buf_add(&extensions, STR("\x00\x15"));
        add_vector(&extensions, (struct str){padding, sizeof padding - spare}, 2);
        assert_int_equal(read_with(buf_str(&extensions)), spare > 50 ? HELLO_DONE : HELLO_INVALID);
    }
    buf_free(&extensions);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_finds_the_name_the_protocols_and_ech),
        cmocka_unit_test(it_waits_for_the_last_byte_however_the_records_are_cut),
        cmocka_unit_test(it_refuses_what_is_malformed_or_ambiguous),
        cmocka_unit_test(it_has_a_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
