#include "tests/unit/base/check.h"

#include "proxy/http/syntax.h"

TEST(every_byte_is_judged_alike_at_every_place)
{
    static const char neighbours[] = {'a', ' ', '~', '\x80', '\xff'};
    char text[19];
    for (size_t n = 0; n < COUNT_OF(neighbours); n++) {
        for (size_t place = 0; place < sizeof text; place++) {
            for (int byte = 0; byte < 256; byte++) {
                memset(text, neighbours[n], sizeof text);
                text[place] = (char)byte;
                bool is_control = byte < ' ' || byte == 0x7f;
                struct str all = {text, sizeof text};
                assert_int_equal(syntax_printable_length(all), is_control ? place : sizeof text);
                assert_int_equal(syntax_is_text(all), !is_control || byte == '\t');
            }
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_byte_is_judged_alike_at_every_place),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
