#include "proxy/http/secrets.h"

#include "tests/unit/proxy/http/messages.h"

TEST(signatures_are_seen_in_queries)
{
    static const struct {
        const char *path;
        bool is_signed;
    } rows[] = {
        {"/token/signature.iso", false},
        {"/a?v=2&arch=amd64", false},
        {"/a?v=2&X-Amz-Signature=0f", true},
        {"/a?sv=2020&SIG=a", true},
        {"/a?Expires=1", true},
        {"/a?x=0123456789abcdef", true},
        {"/a?0123456789abcdef", true},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        check_number(rows[i].path, secret_is_in_query(str_of(rows[i].path)), rows[i].is_signed);
}

TEST(credentials_are_seen_in_fields)
{
    static const struct {
        const char *fields;
        bool has_secret;
    } rows[] = {
        {"Accept: */*", false},
        {"npm-auth-type: web\r\nnpm-session: 1f", false},
        {"Proxy-Authorization: Basic YTpi", false},
        {"Authorization: Bearer QQ==", true},
        {"Cookie: a=b", true},
        {"PRIVATE-TOKEN: a", true},
        {"X-NuGet-ApiKey: a", true},
        {"X-JFrog-Art-Api: a", true},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct request *request = request_with("GET", rows[i].fields);
        check_number(rows[i].fields, secret_is_in_fields(&request->fields), rows[i].has_secret);
        request_release(request);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(signatures_are_seen_in_queries),
        cmocka_unit_test(credentials_are_seen_in_fields),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
