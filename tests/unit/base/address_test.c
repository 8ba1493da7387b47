#include "base/address.h"

#include <arpa/inet.h>

#include "tests/unit/base/check.h"

static struct address address_of(const char *ip)
{
    struct address address;
    check_number(ip, address_parse(&address, str_of(ip), 3128), true);
    return address;
}

TEST(addresses_are_read_and_written)
{
    static const struct {
        const char *ip, *written;
    } rows[] = {
        {"192.0.2.1", "192.0.2.1:3128"},
        {"2001:DB8:0::1", "[2001:db8::1]:3128"},
        {"::ffff:192.0.2.1", "192.0.2.1:3128"},
        {"::ffff:c000:201", "192.0.2.1:3128"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct address address = address_of(rows[i].ip);
        char text[ADDRESS_TEXT_MAX];
        check_text(rows[i].ip, str_of(address_format(&address, text)), rows[i].written);
    }
}

TEST(other_spellings_are_refused)
{
    static const char *const rows[] = {
        "",           "1.2.3",
        "1.2.3.256",  "01.2.3.4",
        "0x7f.0.0.1", "[::1]",
        "fe80::1%lo", "1.2.3.4 ",
        "name",       "1111:2222:3333:4444:5555:6666:7777:8888:9999:0000"};
    struct address address;
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        check_number(rows[i], address_parse(&address, str_of(rows[i]), 0), false);
    assert_false(address_parse(&address, STR("1.2.3.4\0x"), 0));
}

TEST(a_mapped_socket_address_becomes_ipv4)
{
    struct address mapped = {.v6 = {.sin6_family = AF_INET6, .sin6_port = htons(99)}}, address;
    assert_int_equal(inet_pton(AF_INET6, "::ffff:192.0.2.1", &mapped.v6.sin6_addr), 1);
    assert_true(address_from_socket(&address, &mapped.any));
    struct address same = address_of("192.0.2.1"), other = address_of("192.0.2.2");
    assert_true(address_same_ip(&address, &same));
    assert_false(address_same_ip(&address, &other));
    assert_int_equal(address_port(&address), 99);
    assert_int_equal(address_size(&address), sizeof(struct sockaddr_in));
    assert_false(address_from_socket(&address, &(struct sockaddr){.sa_family = AF_UNIX}));
}

TEST(special_addresses_are_recognised)
{
    static const struct {
        const char *ip;
        bool loopback, unspecified, link_local;
    } rows[] = {
        {"127.9.9.9", true, false, false},
        {"::1", true, false, false},
        {"::ffff:127.0.0.1", true, false, false},
        {"0.0.0.0", false, true, false},
        {"::", false, true, false},
        {"::ffff:0.0.0.0", false, true, false},
        {"169.254.0.7", false, false, true},
        {"febf::1", false, false, true},
        {"169.255.0.1", false, false, false},
        {"128.0.0.1", false, false, false},
        {"fec0::1", false, false, false},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct address address = address_of(rows[i].ip);
        check_number(rows[i].ip, address_is_loopback(&address), rows[i].loopback);
        check_number(rows[i].ip, address_is_unspecified(&address), rows[i].unspecified);
        check_number(rows[i].ip, address_is_link_local(&address), rows[i].link_local);
    }
}

TEST(networks_end_where_their_prefix_does)
{
    static const struct {
        const char *network, *inside, *outside;
    } rows[] = {
        {"172.16.0.0/12", "172.31.255.255", "172.32.0.0"},
        {"192.0.2.77/24", "192.0.2.1", "192.0.3.77"},
        {"192.0.2.1", "::ffff:192.0.2.1", "192.0.2.0"},
        {"0.0.0.0/0", "203.0.113.1", "::1"},
        {"::/0", "2001:db8::1", "192.0.2.1"},
        {"fc00::/7", "fdff::1", "fe00::"},
        {"2001:db8::/127", "2001:db8::1", "2001:db8::2"},
        {"::ffff:10.0.0.0/104", "10.9.9.9", "11.0.0.0"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct network network;
        struct address inside = address_of(rows[i].inside), outside = address_of(rows[i].outside);
        check_number(rows[i].network, network_parse(&network, str_of(rows[i].network)), true);
        check_number(rows[i].network, network_contains(&network, &inside), true);
        check_number(rows[i].network, network_contains(&network, &outside), false);
    }
}

TEST(bad_networks_are_refused)
{
    static const char *const rows[] = {
        "10.0.0.0/", "10.0.0.0/33",         "::/129",       "10.0.0.0/-1",
        "/8",        "10.0.0.0/4294967304", "10.0.0.0/8/8", "::ffff:10.0.0.0/8"};
    struct network network;
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        check_number(rows[i], network_parse(&network, str_of(rows[i])), false);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(addresses_are_read_and_written),
        cmocka_unit_test(other_spellings_are_refused),
        cmocka_unit_test(a_mapped_socket_address_becomes_ipv4),
        cmocka_unit_test(special_addresses_are_recognised),
        cmocka_unit_test(networks_end_where_their_prefix_does),
        cmocka_unit_test(bad_networks_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
