#include "proxy/admin/guard.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <sodium.h>
#include <stdio.h>

#define TOKEN "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"
#define BEARER "Authorization: Bearer " TOKEN "\r\n"
#define HERE "127.0.0.1"
#define AWAY "192.0.2.9"

/* The status of the refusal, or 0. A client that is away has connected to 192.0.2.1. */
static int judge(const char *remote, const char *start, const char *host, const char *fields)
{
    static const struct admin_guard guard = {.token = {TOKEN}, .hostname = "cache"};
    struct endpoints ends;
    assert_true(address_parse(&ends.remote, str_of(remote), 5000));
    address_parse(&ends.local, strcmp(remote, AWAY) == 0 ? STR("192.0.2.1") : str_of(remote), 3129);

    struct buf head = {0};
    struct problem problem = {0};
    buf_printf(&head, "%s HTTP/1.1\r\nHost: %s\r\n%s\r\n", start, host, fields);
    struct request *request = request_from_text(buf_str(&head), &problem);
    assert_non_null(request);
    bool admitted = guard_admits(&guard, &ends, request, &problem);
    assert_true(admitted == (problem.status == 0));
    request_release(request);
    buf_free(&head);
    return problem.status;
}

static void only_reading_from_loopback_needs_no_token(void **state)
{
    (void)state;
    assert_int_equal(judge(HERE, "GET /", HERE, ""), 0);
    assert_int_equal(judge("::1", "HEAD /", "[::1]:3129", ""), 0);
    assert_int_equal(judge(HERE, "POST /", HERE, ""), 401);
    assert_int_equal(judge(HERE, "DELETE /", HERE, ""), 401);
    assert_int_equal(judge(HERE, "POST /", HERE, BEARER), 0);
    assert_int_equal(judge(AWAY, "GET /", "192.0.2.1", ""), 401);
    assert_int_equal(judge(AWAY, "GET /", HERE, "X-Forwarded-For: " HERE "\r\n"), 401);
    assert_int_equal(judge(AWAY, "GET /", "192.0.2.1", BEARER), 0);
}

static int judge_basic(struct str pair)
{
    char encoded[256], field[300];
    sodium_bin2base64(encoded, sizeof encoded, (const unsigned char *)pair.ptr, pair.len,
                      sodium_base64_VARIANT_ORIGINAL);
    snprintf(field, sizeof field, "Authorization: basic %s\r\n", encoded);
    return judge(HERE, "POST /", HERE, field);
}

static void the_whole_token_and_nothing_else_counts(void **state)
{
    (void)state;
    assert_int_equal(judge(HERE, "POST /", HERE, "Authorization: Bearer\r\n"), 401);
    assert_int_equal(judge(HERE, "POST /", HERE, "Authorization: Bearer 0123\r\n"), 401);
    assert_int_equal(judge(HERE, "POST /", HERE, "Authorization: Bearer " TOKEN "0\r\n"), 401);
    char last_digit_wrong[] = BEARER;
    last_digit_wrong[strlen(BEARER) - 3] = '0';
    assert_int_equal(judge(HERE, "POST /", HERE, last_digit_wrong), 401);
    assert_int_equal(judge_basic(STR("anyone:" TOKEN)), 0);
    assert_int_equal(judge_basic(STR(TOKEN ":")), 401);
}

static void a_foreign_host_is_refused_even_with_the_token(void **state)
{
    (void)state;
    static const char *const own[] = {"LocalHost:8080", "Cache", "192.0.2.1:3129", "[::1]"};
    static const char *const foreign[] = {"site.test", "localhost.site.test", "cache.site.test",
                                          "127.0.0.1.site.test", "192.0.2.2"};
    for (size_t i = 0; i < COUNT_OF(own); i++)
        assert_int_equal(judge(AWAY, "GET /", own[i], BEARER), 0);
    for (size_t i = 0; i < COUNT_OF(foreign); i++)
        assert_int_equal(judge(AWAY, "GET /", foreign[i], BEARER), 403);
}

static void a_foreign_origin_is_refused_even_with_the_token(void **state)
{
    (void)state;
    static const char *const foreign[] = {
        BEARER "Origin: http://site.test\r\n",
        BEARER "Origin: null\r\n",
        BEARER "Origin:\r\n",
        BEARER "Origin: http://localhost:8000\r\n",
        BEARER "Origin: http://localhost:3129\r\nOrigin: http://site.test\r\n",
    };
    const char *host = "localhost:3129";
    assert_int_equal(judge(HERE, "POST /", host, BEARER "Origin: http://localhost:3129\r\n"), 0);
    for (size_t i = 0; i < COUNT_OF(foreign); i++)
        assert_int_equal(judge(HERE, "GET /", host, foreign[i]), 403);
}

static void it_is_no_proxy(void **state)
{
    (void)state;
    assert_int_equal(judge(HERE, "GET http://localhost/status", HERE, ""), 400);
    assert_int_equal(judge(HERE, "CONNECT localhost:443", HERE, BEARER), 400);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_reading_from_loopback_needs_no_token),
        cmocka_unit_test(the_whole_token_and_nothing_else_counts),
        cmocka_unit_test(a_foreign_host_is_refused_even_with_the_token),
        cmocka_unit_test(a_foreign_origin_is_refused_even_with_the_token),
        cmocka_unit_test(it_is_no_proxy),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
