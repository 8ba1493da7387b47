#include "proxy/http/validator.h"

#include "tests/unit/proxy/http/messages.h"

#define TAG "ETag: \"a\""
#define WEAK "ETag: W/\"a\""
#define OLD "Last-Modified: " HOUR_AGO "\r\nDate: " NOW_TEXT
#define JUST_CHANGED "Last-Modified: " NOW_TEXT "\r\nDate: " NOW_TEXT
#define SINCE "If-Modified-Since: "

struct pairing {
    const char *stored, *other;
    bool expected;
};

TEST(validators_are_found_and_graded)
{
    static const struct {
        const char *lines, *strong, *conditions;
    } rows[] = {
        {TAG, "\"a\"", "If-None-Match: \"a\"\r\n"},
        {WEAK "\r\n" OLD, "", "If-None-Match: W/\"a\"\r\n" SINCE HOUR_AGO "\r\n"},
        {"ETag: bare", "", "If-None-Match: bare\r\n"},
        {OLD, HOUR_AGO, SINCE HOUR_AGO "\r\n"},
        {JUST_CHANGED, "", SINCE NOW_TEXT "\r\n"},
        {"Last-Modified: " HOUR_AGO, "", SINCE HOUR_AGO "\r\n"},
        {TAG "\r\nETag: \"b\"", "", ""},
        {"Last-Modified: lately\r\nETag:", "", ""},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const struct response *response = reply_with(200, rows[i].lines);
        check_number(rows[i].lines, validator_exists(response), rows[i].conditions[0] != '\0');
        check_text(rows[i].lines, validator_strong(response), rows[i].strong);
        struct buf out = {0};
        validator_write_conditions(&out, response);
        check_written(rows[i].lines, &out, rows[i].conditions);
    }
}

TEST(a_304_must_not_name_another_version)
{
    static const struct pairing rows[] = {
        {TAG, "", true},
        {TAG, WEAK, true},
        {TAG, "ETag: \"b\"", false},
        {TAG "\r\n" OLD, TAG "\r\n" JUST_CHANGED, true},
        {OLD, TAG "\r\n" OLD, true},
        {OLD, JUST_CHANGED, false},
        {JUST_CHANGED, OLD, false},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        bool confirms =
            validator_confirms(reply_with(200, rows[i].stored), reply_with(304, rows[i].other));
        check_number(rows[i].other, confirms, rows[i].expected);
    }
}

TEST(only_strong_dates_agree)
{
    static const struct pairing rows[] = {
        {TAG "\r\n" OLD, "ETag: bare\r\n" OLD, true},
        {OLD, "Last-Modified: " SECOND_AGO "\r\nDate: " NOW_TEXT, false},
        {OLD, "Last-Modified: " HOUR_AGO "\r\nDate: " HOUR_AGO, false},
        {JUST_CHANGED, JUST_CHANGED, false},
        {TAG, TAG, false},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        bool agree =
            validator_dates_agree(reply_with(200, rows[i].stored), reply_with(200, rows[i].other));
        check_number(rows[i].other, agree, rows[i].expected);
    }
}

TEST(a_client_that_is_current_gets_304)
{
    static const struct pairing rows[] = {
        {TAG, "", false},
        {TAG, "If-None-Match: \"x\", W/\"a\", \"y\"", true},
        {WEAK, "If-None-Match: \"x\"\r\nIf-None-Match: \"a\"", true},
        {"ETag: \"a,b\"", "If-None-Match: \"a,b\"", true},
        {TAG, "If-None-Match: \"A\"", false},
        {"", "If-None-Match: *", true},
        {"", "If-None-Match: W/", false},
        {TAG "\r\n" OLD, "If-None-Match: \"b\"\r\n" SINCE NOW_TEXT, false},
        {OLD, SINCE HOUR_AGO, true},
        {OLD, SINCE SECOND_AGO, true},
        {JUST_CHANGED, SINCE SECOND_AGO, false},
        {OLD, SINCE "now", false},
        {"Date: " NOW_TEXT, SINCE NOW_TEXT, true},
        {"Date: " NOW_TEXT, SINCE SECOND_AGO, false},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const struct fields *request = fields_with(rows[i].other);
        check_number(rows[i].other,
                     validator_not_modified(request, reply_with(200, rows[i].stored)),
                     rows[i].expected);
        assert_false(validator_not_modified(request, reply_with(404, rows[i].stored)));
    }
}

TEST(if_range_needs_a_strong_match)
{
    static const struct pairing rows[] = {
        {"", "", true},
        {TAG, "If-Range: \"a\"", true},
        {TAG, "If-Range: \"b\"", false},
        {WEAK, "If-Range: W/\"a\"", false},
        {WEAK, "If-Range: \"a\"", false},
        {"", "If-Range:", false},
        {"ETag: bare", "If-Range: bare", true},
        {"ETag: bare", "If-Range: \"bare\"", false},
        {TAG "\r\n" OLD, "If-Range: " HOUR_AGO, true},
        {OLD, "If-Range: " SECOND_AGO, false},
        {JUST_CHANGED, "If-Range: " NOW_TEXT, false},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        bool allows =
            validator_allows_range(fields_with(rows[i].other), reply_with(200, rows[i].stored));
        check_number(rows[i].other, allows, rows[i].expected);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(validators_are_found_and_graded),
        cmocka_unit_test(a_304_must_not_name_another_version),
        cmocka_unit_test(only_strong_dates_agree),
        cmocka_unit_test(a_client_that_is_current_gets_304),
        cmocka_unit_test(if_range_needs_a_strong_match),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
