#include "proxy/log/access.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <fnmatch.h>
#include <jansson.h>

#include "tests/unit/proxy/log/folder.h"

/* `target` is the start of a request line, or NULL. */
static const char *write_line(enum log_format format, const char *client, const char *target,
                              struct access_entry entry)
{
    struct address address;
    assert_true(address_parse(&address, str_of(client), 5000));
    struct request *request = NULL;
    if (target) {
        struct buf head = {0};
        struct problem problem;
        buf_printf(&head, "%s HTTP/1.1\r\nHost: site.test\r\nAuthorization: secret\r\n\r\n",
                   target);
        assert_non_null(request = request_from_text(buf_str(&head), &problem));
        buf_free(&head);
    }
    entry.client = &address;
    entry.request = request;
    unlink("log");
    struct access_log *log =
        access_log_from_config(&(struct config){.log = {.access = "log", .format = format}});
    access_log_write(log, &entry);
    access_log_close(log);
    request_release(request);
    return folder_read("log");
}

/* Returns Squid's line after its time. */
static const char *line_for(const char *client, const char *target, struct access_entry entry)
{
    const char *line = write_line(LOG_SQUID, client, target, entry);
    assert_int_equal(fnmatch("[1-9]?????????.[0-9][0-9][0-9] *", line, 0), 0);
    return strchr(line, ' ') + 1;
}

static void a_hit_has_no_query_and_no_upstream(void **state)
{
    (void)state;
    struct access_entry entry = {.outcome = OUTCOME_MEMORY_HIT,
                                 .status = 200,
                                 .bytes_sent = 6000,
                                 .elapsed_ms = 12,
                                 .content_type = STR("text/html; charset=utf-8")};
    assert_string_equal(line_for("192.0.2.10", "GET http://site.test:81/a?key=secret", entry),
                        "    12 192.0.2.10 TCP_MEM_HIT/200 6000 GET http://site.test:81/a? - "
                        "HIER_NONE/- text/html\n");
}

static void a_miss_names_the_origin_or_the_parent(void **state)
{
    (void)state;
    struct access_entry entry = {.outcome = OUTCOME_MISS, .status = 200, .aborted = true};
    assert_string_equal(
        line_for("::1", "GET /a", entry),
        "     0 ::1 TCP_MISS_ABORTED/200 0 GET http://site.test/a - HIER_DIRECT/site.test -\n");
    entry = (struct access_entry){.outcome = OUTCOME_TUNNEL, .status = 200, .parent = "up.test"};
    assert_string_equal(
        line_for("::1", "CONNECT site.test:443", entry),
        "     0 ::1 TCP_TUNNEL/200 0 CONNECT site.test:443 - DEFAULT_PARENT/up.test -\n");
}

static void a_request_that_was_not_understood_still_has_every_field(void **state)
{
    (void)state;
    struct access_entry entry = {.outcome = OUTCOME_ERROR, .elapsed_ms = 1234567};
    assert_string_equal(line_for("::1", NULL, entry),
                        "1234567 ::1 NONE/000 0 NONE error:invalid-request - HIER_NONE/- -\n");
}

static void text_from_the_network_cannot_add_fields_or_lines(void **state)
{
    (void)state;
    struct access_entry entry = {.outcome = OUTCOME_DENIED,
                                 .status = 403,
                                 .user = STR("a b\n"),
                                 .content_type = STR("x\ty")};
    assert_string_equal(
        line_for("::1", "GET http://site.test/\xc3\xa9", entry),
        "     0 ::1 TCP_DENIED/403 0 GET http://site.test/%C3%A9 a%20b%0A HIER_NONE/- x%09y\n");
}

static void a_long_url_is_cut_and_the_later_fields_stay(void **state)
{
    (void)state;
    static char target[16000] = "GET http://site.test/";
    memset(target + strlen(target), 0xE9, sizeof target - strlen(target) - 1);
    const char *line = line_for("::1", target, (struct access_entry){.content_type = STR("a/b")});
    assert_true(str_ends_with(str_of(line), STR("%E9%E9 - HIER_NONE/- a/b\n")));
    assert_in_range(strlen(line), 8000, 8400);
}

static void a_line_stays_json_wherever_its_texts_are_cut(void **state)
{
    (void)state;
    for (size_t plain = 0; plain < 3; plain++) {
        char target[16000] = "GET http://site.test/aa", text[2000];
        char *rest = target + strlen(target) - plain;
        memset(rest, plain == 1 ? '\\' : '"', 15000);
        memset(text, '\\', sizeof text);
        memset(text, '\n', plain);
        struct access_entry entry = {.user = {text, sizeof text}, .content_type = STR("a/\"")};
        json_t *line = json_loads(write_line(LOG_JSON, "::1", target, entry), 0, NULL);
        assert_non_null(line);
        const char *url = json_string_value(json_object_get(line, "url"));
        assert_true(strlen(url) > 4000 && str_starts_with(str_of(target + 4), str_of(url)));
        assert_string_equal(json_string_value(json_object_get(line, "content_type")), "a/\"");
        json_decref(line);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        test_in_folder(a_hit_has_no_query_and_no_upstream),
        test_in_folder(a_miss_names_the_origin_or_the_parent),
        test_in_folder(a_request_that_was_not_understood_still_has_every_field),
        test_in_folder(text_from_the_network_cannot_add_fields_or_lines),
        test_in_folder(a_line_stays_json_wherever_its_texts_are_cut),
        test_in_folder(a_long_url_is_cut_and_the_later_fields_stay),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
