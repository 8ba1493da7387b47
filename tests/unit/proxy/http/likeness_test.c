#include "proxy/http/likeness.h"

#include "tests/unit/proxy/http/messages.h"

#define TEN "Content-Length: 10"
#define DIGEST(hex) "Docker-Content-Digest: sha256:" hex

TEST(the_less_content_can_change_the_less_proof_it_takes)
{
    enum {
        NEVER = LIKENESS_OF_DIGEST + 1
    };
    static const struct {
        const char *stored;
        int status;
        const char *reply;
        int strictest; /* of the standards that it meets */
    } rows[] = {
        {"ETag: \"a\"", 200, "ETag: \"a\"", LIKENESS_OF_VERSION},
        {DIGEST("1") "\r\nETag: \"a\"", 200, DIGEST("1") "\r\nETag: \"b\"", LIKENESS_OF_VERSION},
        {"ETag: W/\"a\"", 200, "ETag: W/\"a\"\r\n" TEN, LIKENESS_OF_FILE},
        {"ETag: \"a\"", 206, "Content-Range: bytes 0-0/10\r\nContent-Length: 1", LIKENESS_OF_FILE},
        {"ETag: \"a\"", 200, "ETag: \"b\"\r\n" TEN, LIKENESS_OF_DIGEST},
        {"ETag: \"a\"", 200, "Server: silent", NEVER},
        {"ETag: \"a\"", 200, "ETag: \"a\"\r\nContent-Length: 11", NEVER},
        {DIGEST("1"), 200, DIGEST("2") "\r\n" TEN, NEVER},
        {"ETag: \"a\"", 200, "Content-Type: Text/HTML; charset=utf-8\r\n" TEN, NEVER},
        {"ETag: \"a\"", 307, "ETag: \"a\"\r\n" TEN, NEVER},
        {"ETag: \"a\"", 401, "ETag: \"a\"\r\n" TEN, NEVER},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const struct response *stored = reply_with(200, rows[i].stored);
        const struct response *reply = reply_with(rows[i].status, rows[i].reply);
        for (int standard = LIKENESS_OF_VERSION; standard < NEVER; standard++)
            check_number(rows[i].reply, likeness_holds(stored, 10, reply, standard),
                         standard >= rows[i].strictest);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_less_content_can_change_the_less_proof_it_takes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
