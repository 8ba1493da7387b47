/* What the roster makes of etcd's replies, sound or not. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include <cmocka.h>

#include "proxy/cluster/etcd/advertise.h"
#include "proxy/cluster/etcd/changes.h"
#include "proxy/cluster/etcd/handoff_page.h"

static struct secret secret, other_secret;
static const struct etcd_identity reader = {"/p", &secret, "me", 7};
static struct etcd_listing listing;
static struct etcd_fault fault;
static json_t *range;

static int begin(void **state)
{
    (void)state;
    secret_derive(&secret, STR("ours"));
    secret_derive(&other_secret, STR("theirs"));
    range = json_pack("{s:[]}", "kvs");
    return 0;
}

static int end(void **state)
{
    (void)state;
    etcd_listing_free(&listing);
    json_decref(range);
    return 0;
}

static json_t *add_pair(const char *key, struct str value, int64_t lease)
{
    json_t *pair = json_pack("{s:o, s:o, s:o, s:s}", "key", etcd_bytes(str_of(key)), "value",
                             etcd_bytes(value), "lease", etcd_number(lease), "mod_revision", "5");
    assert_int_equal(json_array_append_new(json_at(range, "kvs"), pair), 0);
    return pair;
}

static void add_mark(const char *folder, const char *name, int64_t lease)
{
    add_pair(etcd_key_of("/p", folder, name).text, STR(""), lease);
}

static json_t *add_node(const char *name, uint32_t joined, const struct secret *sealed_with)
{
    struct etcd_identity writer = {"/p", sealed_with, "", 9};
    struct node node = {
        .capacity = 1ULL << 50, .joined = joined, .first_era = 3, .trusts_unstamped = true};
    struct buf record = {0};
    str_copy(writer.name, sizeof writer.name, str_of(name));
    address_parse(&node.address, STR("::1"), 3130);
    etcd_record_write(&record, &node, &writer);
    json_t *pair = add_pair(etcd_key_of("/p", KEYS_NODE, name).text, buf_str(&record), 0);
    buf_free(&record);
    return pair;
}

static bool read_listing(void)
{
    etcd_listing_free(&listing);
    return etcd_listing_read(&listing, range, &reader, &fault);
}

static void a_listing_has_the_genuine_nodes(void **state)
{
    (void)state;
    char text[ADDRESS_TEXT_MAX];
    add_mark(KEYS_ALIVE, "a", 0);
    add_mark(KEYS_ALIVE, "me", 11);
    add_mark(KEYS_ALIVE, "stranger", 12);
    add_mark(KEYS_LAPSED, "a", 0);
    add_node("a", 20, &secret);
    add_node("bad name", 30, &secret);
    json_object_set_new(add_node("b", 40, &secret), "key", etcd_bytes(STR("/p/roster/node/copy")));
    add_node("early", 2, &secret);
    add_node("me", 10, &secret);
    add_node("stranger", 50, &other_secret);
    assert_true(read_listing());

    assert_int_equal(listing.count, 2);
    assert_int_equal(listing.present, 1);
    assert_string_equal(listing.foreign_node, "stranger");
    assert_true(listing.nodes[0].has_lapsed && !listing.nodes[0].is_present);
    assert_ptr_equal(listing.self, &listing.nodes[1]);
    assert_string_equal(address_format(&listing.self->address, text), "[::1]:3130");
    assert_int_equal(listing.self->capacity, 1ULL << 50);
    assert_int_equal(listing.self->id, secret_id(&secret, STR("me")));
    assert_true(listing.lease == 11 && listing.process == 9 && listing.record_revision == 5);
    assert_int_equal(etcd_listing_last_era(&listing), 20);
}

static void assert_admitted(uint64_t least_era, uint32_t joined, uint32_t first_era, bool trusts)
{
    struct node node = {.capacity = 1ULL << 50};
    assert_true(read_listing() && etcd_listing_admit(&listing, least_era, &node, &fault));
    assert_int_equal(node.joined, joined);
    assert_int_equal(node.first_era, first_era);
    assert_int_equal(node.trusts_unstamped, trusts);
}

static void eras_rise_and_carry_over_unless_lapsed(void **state)
{
    (void)state;
    add_node("a", 20, &secret);
    assert_admitted(5, 21, 21, true);
    assert_admitted(100, 100, 100, true);
    add_node("me", 10, &secret);
    assert_admitted(5, 21, 3, true);
    add_mark(KEYS_LAPSED, "me", 0);
    assert_admitted(5, 21, 21, false);
    assert_false(etcd_listing_admit(&listing, 1ULL << 32, &(struct node){0}, &fault));
}

static void add_numbered(unsigned first, unsigned limit, bool are_present)
{
    for (unsigned i = first; i < limit; i++) {
        char name[16];
        snprintf(name, sizeof name, "n%04u", i);
        add_node(name, 10, &secret);
        if (are_present)
            add_mark(KEYS_ALIVE, name, 1);
    }
}

static enum etcd_fault_kind refusal(void)
{
    bool ok = read_listing() && etcd_listing_admit(&listing, 1, &(struct node){0}, &fault);
    return ok ? ETCD_FINE : fault.kind;
}

static void a_full_cluster_admits_nobody(void **state)
{
    (void)state;
    add_numbered(0, NODES_PRESENT_MAX - 1, true);
    assert_int_equal(refusal(), ETCD_FINE);
    add_numbered(NODES_PRESENT_MAX - 1, NODES_PRESENT_MAX, true);
    assert_int_equal(refusal(), ETCD_TOO_MANY_PRESENT);
    add_numbered(NODES_PRESENT_MAX, NODES_KNOWN_MAX, false);
    assert_int_equal(refusal(), ETCD_TOO_MANY_KNOWN);
    add_node("z", 10, &secret);
    assert_int_equal(refusal(), ETCD_CLUTTER);
}

static void malformed_listings_are_refused(void **state)
{
    (void)state;
    add_node("b", 10, &secret);
    add_node("a", 10, &secret);
    assert_false(read_listing());
    static const char *const ranges[] = {
        "",
        "{\"kvs\":[1]}",
        "{\"kvs\":[{\"key\":7}]}",
        "{\"kvs\":[{\"key\":\"!\"}]}",
        "{\"more\":true}",
    };
    for (size_t i = 0; i < COUNT_OF(ranges); i++) {
        json_decref(range);
        range = json_loads(ranges[i], 0, NULL);
        assert_false(read_listing());
    }
}

static json_t *add_handoff(uint64_t hash, struct str text, const struct secret *sealed_with)
{
    struct etcd_key key = etcd_key_of_handoff("/p", "me", hash);
    struct buf sealed = {0};
    secret_seal(sealed_with, str_of(key.text), text, &sealed);
    json_t *pair = add_pair(key.text, buf_str(&sealed), 0);
    buf_free(&sealed);
    return pair;
}

static void a_page_stays_while_more_handoffs_are_noticed(void **state)
{
    (void)state;
    struct etcd_handoff_page handoff_page = {0};
    struct roster_state handoffs = {0};
    add_handoff(1, STR("forged"), &other_secret);
    assert_true(etcd_handoff_page_read(&handoff_page, range, &reader, &handoffs));
    assert_true(handoff_page.stage == PAGE_SPENT && handoffs.handoff_count == 0);

    etcd_handoff_page_clear(&handoff_page);
    json_t *pair = add_handoff(2, STR("hello"), &secret);
    assert_true(etcd_handoff_page_read(&handoff_page, range, &reader, &handoffs));
    assert_true(handoff_page.stage == PAGE_HELD && handoffs.handoff_count == 1 &&
                !handoffs.has_more_handoffs);

    json_object_set_new(pair, "mod_revision", etcd_number(6));
    assert_true(etcd_handoff_page_read(&handoff_page, range, &reader, &handoffs));
    assert_true(handoffs.has_more_handoffs && str_equal(handoffs.handoffs[0], STR("hello")));

    etcd_handoff_page_clear(&handoff_page);
    add_pair("/p/roster/node/me", STR(""), 0); /* it would be deleted with the page */
    assert_false(etcd_handoff_page_read(&handoff_page, range, &reader, &handoffs));
}

static bool report_change(struct etcd_changes *changes, const char *key, int64_t revision)
{
    struct buf line = {0};
    json_t *message = json_pack("{s:{s:[{s:{s:o, s:o}}]}}", "result", "events", "kv", "key",
                                etcd_bytes(str_of(key)), "mod_revision", etcd_number(revision));
    json_write(&line, message);
    bool ok = etcd_changes_read(changes, buf_str(&line), &reader);
    json_decref(message);
    buf_free(&line);
    return ok;
}

static void only_the_roster_and_own_handoffs_call_for_a_listing(void **state)
{
    (void)state;
    struct etcd_changes changes = {.seen = 1};
    assert_true(etcd_changes_read(&changes, STR("{\"result\":{\"header\":{\"revision\":\"9\"}}}"),
                                  &reader));
    assert_true(report_change(&changes, "/p/mail/me2/0", 2));
    assert_true(changes.seen == 2 && changes.relevant == 0);
    assert_true(report_change(&changes, "/p/mail/me/0", 3) && changes.relevant == 3);
    assert_true(report_change(&changes, "/p/roster/alive/a", 4) && changes.relevant == 4);

    assert_false(report_change(&changes, "/p/x", 3));
    static const char *const endings[] = {
        "{",
        "[]",
        "{\"error\":{}}",
        "{\"result\":{\"canceled\":true}}",
        "{\"result\":{\"events\":1}}",
        "{\"result\":{\"events\":[{}]}}",
    };
    for (size_t i = 0; i < COUNT_OF(endings); i++)
        assert_false(etcd_changes_read(&changes, str_of(endings[i]), &reader));
    assert_int_equal(changes.seen, 4);
}

static void errors_are_told_apart_and_stay_text(void **state)
{
    (void)state;
    static const struct {
        const char *body;
        enum etcd_fault_kind kind;
    } cases[] = {
        {"<html>", ETCD_NONSENSE},
        {"{\"header\":{\"revision\":\"-1\"}}", ETCD_NONSENSE},
        {"{\"header\":{\"revision\":\"9223372036854775807\"}}", ETCD_NONSENSE},
        {"{\"message\":\"etcdserver: invalid auth token\"}", ETCD_CREDENTIALS},
        {"{\"error\":{\"message\":\"etcdserver: no leader\"}}", ETCD_UNREACHABLE},
        {"{\"message\":\"a\\nb\\u00e9\"}", ETCD_REFUSAL},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_null(etcd_reply_read(str_of(cases[i].body), 200, "URL", &fault));
        assert_int_equal(fault.kind, cases[i].kind);
    }
    assert_non_null(strstr(fault.text, "URL: a?b??. "));
    fault = etcd_fault_of(ETCD_NO_ADDRESS, "%1000s", "");
    assert_true(str_ends_with(str_of(fault.text), STR("Set cluster.advertise")));
}

static void a_wildcard_is_advertised_as_the_way_to_etcd(void **state)
{
    (void)state;
    static struct config config = {.cluster.listen.count = 1};
    struct address local, chosen;
    char name[NODE_NAME_MAX + 1];
    address_parse(&config.cluster.listen.items[0], STR("0.0.0.0"), 3130);
    address_parse(&local, STR("192.0.2.1"), 0);
    assert_true(etcd_advertise_choose(&config, &local, &chosen, name, &fault));
    assert_string_equal(name, "192.0.2.1:3130");

    add_node("me", 10, &secret);
    assert_true(read_listing() && etcd_advertise_is_hidden(&listing, &local));
    address_parse(&local, STR("::1"), 0);
    assert_false(etcd_advertise_is_hidden(&listing, &local));
    assert_false(etcd_advertise_choose(&config, &local, &chosen, name, &fault));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_listing_has_the_genuine_nodes, begin, end),
        cmocka_unit_test_setup_teardown(eras_rise_and_carry_over_unless_lapsed, begin, end),
        cmocka_unit_test_setup_teardown(a_full_cluster_admits_nobody, begin, end),
        cmocka_unit_test_setup_teardown(malformed_listings_are_refused, begin, end),
        cmocka_unit_test_setup_teardown(a_page_stays_while_more_handoffs_are_noticed, begin, end),
        cmocka_unit_test(only_the_roster_and_own_handoffs_call_for_a_listing),
        cmocka_unit_test(errors_are_told_apart_and_stay_text),
        cmocka_unit_test_setup_teardown(a_wildcard_is_advertised_as_the_way_to_etcd, begin, end),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
