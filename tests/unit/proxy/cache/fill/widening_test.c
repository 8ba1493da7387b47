#include "proxy/cache/fill/widening.h"

#include "tests/unit/proxy/http/messages.h"

TEST(the_first_range_grows_to_whole_slices)
{
    static const struct {
        const char *asked, *widened;
    } rows[] = {
        {"Range: bytes=5-9", "Range: bytes=0-1048575\r\n"},
        {"Range: bytes=1048575-1048576", "Range: bytes=0-2097151\r\n"},
        {"Range: bytes=1048577-", "Range: bytes=1048576-\r\n"},
        {"Range: bytes=-1", "Range: bytes=-1048577\r\n"},
        {"Range: bytes=0-1048575,9-9", "Range: bytes=0-1048575\r\n"},
        {"Range: bytes=0-1048575", ""},
        {"Range: bytes=0-", ""},
        {"Range: lines=1-2", ""},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct request *request = request_with("GET", rows[i].asked);
        struct range range;
        struct buf out = {0};
        if (widening_apply(request, &range))
            range_write(&out, range);
        check_written(rows[i].asked, &out, rows[i].widened);
        request_release(request);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_first_range_grows_to_whole_slices),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
