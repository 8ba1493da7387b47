#include "proxy/http/fields.h"

#include "tests/unit/proxy/http/messages.h"

TEST(every_id_is_found_by_its_name)
{
    /* In the order of the ids. */
    struct str names =
        STR("Other Accept-Encoding Age Authorization Cache-Control Cache-Status Connection "
            "Content-Encoding "
            "Content-Length Content-Location Content-Range Content-Type Cookie Date ETag Expect "
            "Expires Host If-Match If-Modified-Since If-None-Match If-Range If-Unmodified-Since "
            "Keep-Alive Last-Modified Location Max-Forwards Origin Pragma Proxy-Authenticate "
            "Proxy-Authentication-Info Proxy-Authorization Proxy-Connection Range Set-Cookie TE "
            "Trailer Transfer-Encoding Upgrade User-Agent Vary Via");
    int id = 0;
    for (; names.len > 0; id++) {
        struct str name = str_cut(&names, ' ');
        check_number(name.ptr, field_identify(name), id);
        check_number(name.ptr, field_identify(str_take(name, name.len - 1)), FIELD_OTHER);
    }
    assert_int_equal(id - 1, FIELD_VIA);
    assert_int_equal(field_identify(STR("SET-COOKIE2")), FIELD_SET_COOKIE);
    assert_int_equal(field_identify(STR("Content_Length")), FIELD_OTHER);
    assert_int_equal(field_identify(STR("Proxy-Authentication-Infos")), FIELD_OTHER);
}

TEST(values_are_looked_up)
{
    const struct fields *fields = fields_with("Age: 1\r\nX: y\r\nage: 2\r\nETag: a\r\nETag: a");
    assert_int_equal(fields_count(fields, FIELD_AGE), 2);
    assert_int_equal(fields_count(fields, FIELD_DATE), 0);
    assert_true(fields_have(fields, FIELD_BIT(DATE) | FIELD_BIT(AGE)));
    assert_false(fields_have(fields, FIELD_BIT(DATE)));
    check_text("first", fields_get(fields, FIELD_AGE), "1");
    check_text("absent", fields_get(fields, FIELD_DATE), "");
    check_text("differing", fields_get_agreed(fields, FIELD_AGE), "");
    check_text("repeated", fields_get_agreed(fields, FIELD_ETAG), "a");
}

TEST(members_are_walked)
{
    static const struct {
        const char *lines, *members;
    } rows[] = {
        {"Via: a ,\tb c,,d,", "a|b c|d|"},          {"Via: a\r\nX: x\r\nVia:\r\nVia: , b", "a|b|"},
        {"Via: a=\"b,c\", d", "a=\"b,c\"|d|"},      {"Via: \"a\\\",b\", c", "\"a\\\",b\"|c|"},
        {"Via: \"a, b\\\r\nVia: c", "\"a, b\\|c|"}, {"X: a", ""},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct field_cursor cursor = fields_members(fields_with(rows[i].lines), FIELD_VIA);
        struct buf out = {0};
        for (struct str member; field_cursor_next(&cursor, &member);)
            buf_printf(&out, "%.*s|", STR_ARGS(member));
        check_written(rows[i].lines, &out, rows[i].members);
    }
}

TEST(hop_by_hop_fields_are_not_written)
{
    const struct fields *fields = fields_with(
        "A: 1\r\nConnection: a, Cookie\r\nB: 2\r\nConnection: C\r\nc: 3\r\nCookie: 4\r\nAge: 5\r\n"
        "Keep-Alive: 6\r\nProxy-Authenticate: 7\r\nProxy-Authentication-Info: 8\r\nTE: 9\r\n"
        "Proxy-Authorization: 10\r\nProxy-Connection: 11\r\nTrailer: 12\r\nUpgrade: 13\r\n"
        "Transfer-Encoding: chunked");
    struct buf out = {0};
    fields_write(&out, fields, 0);
    check_written("all", &out, "B: 2\r\nAge: 5\r\n");
    fields_write(&out, fields, FIELD_BIT(AGE));
    check_written("omit", &out, "B: 2\r\n");
    fields_write_only(&out, fields, FIELD_BIT(AGE) | FIELD_BIT(COOKIE));
    check_written("only", &out, "Age: 5\r\n");
}

TEST(connection_cannot_strip_framing_host_or_caching_terms)
{
#define KEPT "Host: a\r\nContent-Length: 1\r\nCache-Control: private\r\nVary: b\r\n"
    struct buf out = {0};
    fields_write(&out, fields_with(KEPT "Connection: host, content-length, cache-control, vary"),
                 0);
    check_written("kept", &out, KEPT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_id_is_found_by_its_name),
        cmocka_unit_test(values_are_looked_up),
        cmocka_unit_test(members_are_walked),
        cmocka_unit_test(hop_by_hop_fields_are_not_written),
        cmocka_unit_test(connection_cannot_strip_framing_host_or_caching_terms),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
