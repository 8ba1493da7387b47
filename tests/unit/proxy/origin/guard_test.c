#include "proxy/origin/guard.h"

#include "tests/unit/base/check.h"

TEST(each_kind_of_address_is_open_to_the_right_clients)
{
    static const struct {
        const char *ip;
        uint16_t port;
        bool is_own, for_host, for_network;
    } rows[] = {
        {"192.0.2.1", 80, false, true, true},
        {"192.0.2.1", 3129, false, true, true},
        {"2001:db8::1", 80, false, true, true},
        {"169.255.0.1", 80, false, true, true},
        {"192.0.2.1", 80, true, true, false},
        {"127.0.0.1", 80, false, true, false},
        {"127.200.0.1", 80, false, true, false},
        {"0.0.0.0", 80, false, true, false},
        {"::", 80, false, true, false},
        {"::1", 80, false, true, false},
        {"::ffff:127.0.0.1", 80, false, true, false},
        {"169.254.0.1", 80, false, true, false},
        {"::ffff:169.254.0.1", 80, false, true, false},
        {"fe80::1", 80, false, true, false},
        {"febf::1", 80, false, true, false},
        {"127.0.0.1", 3129, false, false, false},
        {"0.0.0.0", 3129, false, false, false},
        {"::ffff:7f00:1", 3129, false, false, false},
        {"192.0.2.1", 3129, true, false, false},
    };
    struct address_list admin = {.count = 1};
    assert_true(address_parse(&admin.items[0], STR("127.0.0.1"), 3129));
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct address address;
        assert_true(address_parse(&address, str_of(rows[i].ip), rows[i].port));
        enum zone zone = guard_zone(&address, rows[i].is_own, &admin);
        check_number(rows[i].ip, !guard_refusal(zone, CLEARANCE_HOST), rows[i].for_host);
        check_number(rows[i].ip, !guard_refusal(zone, CLEARANCE_NETWORK), rows[i].for_network);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_kind_of_address_is_open_to_the_right_clients),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
