/* Defaults, values, --set and cross-checks. */
#include <unistd.h>

#include "tests/unit/proxy/config/fixture.h"

static bool allows(const struct config *config, const char *ip)
{
    struct address address;
    assert_true(address_parse(&address, str_of(ip), 0));
    for (size_t i = 0; i < config->proxy.allow.count; i++) {
        if (network_contains(&config->proxy.allow.items[i], &address))
            return true;
    }
    return false;
}

static void defaults_need_no_file(void **state)
{
    (void)state;
    const struct config *config = config_fixture_load_file(NULL, NULL);
    char text[ADDRESS_TEXT_MAX];
    assert_int_equal(config->proxy.listen.count, 1);
    assert_string_equal(address_format(config->proxy.listen.items, text), "127.0.0.1:3128");
    assert_string_equal(address_format(config->admin.listen.items, text), "127.0.0.1:3129");
    assert_in_range(config->proxy.threads, 1, sysconf(_SC_NPROCESSORS_CONF));
    assert_int_equal(config->proxy.idle_timeout, 120000);
    assert_int_equal(config->cache.memory, 256 << 20);
    assert_int_equal(config->cache.policy, POLICY_SRT);
    assert_int_equal(config->storage.disks.count, 0);
    assert_int_equal(config->storage.io_threads, 64);
    assert_int_equal(config->storage.queue_threshold, STORE_THRESHOLD_AUTO);
    assert_string_equal(config->storage.state_dir, "var");
    assert_null(config->proxy.name);
    assert_null(config->origin.parent.host);
    assert_null(config->log.access);
}

static void defaults_make_no_open_proxy(void **state)
{
    (void)state;
    const struct config *config = config_fixture_load_file(NULL, NULL);
    assert_true(allows(config, "127.0.0.1") && allows(config, "::1") && allows(config, "fd00::1"));
    assert_true(allows(config, "10.1.2.3") && allows(config, "172.31.0.1"));
    assert_false(allows(config, "172.32.0.1") || allows(config, "2001:db8::1"));
    for (unsigned port = 0; port <= UINT16_MAX; port++) {
        assert_int_equal(port_set_has(&config->proxy.connect_ports, port), port == 443);
        if (port < 1024 || port >= 32768)
            assert_int_equal(port_set_has(&config->proxy.http_ports, port),
                             port == 21 || port == 80 || port == 443 || port >= 32768);
    }
    static const uint16_t unsafe[] = {2049, 5060, 6000, 6667, 6697, 11211};
    for (size_t i = 0; i < COUNT_OF(unsafe); i++)
        assert_false(port_set_has(&config->proxy.http_ports, unsafe[i]));
    assert_true(port_set_has(&config->proxy.http_ports, 8080));
}

static void values_mean_what_people_mean(void **state)
{
    (void)state;
    static const char *const examples[][2] = {
        {"proxy.listen=[::1]:80", "\nlisten = [::1]:80\nintercept"},
        {"proxy.listen=LocalHost:80", "\nlisten = 127.0.0.1:80\n"},
        {"proxy.listen=:80", "\nlisten = 0.0.0.0:80\n"},
        {"proxy.listen=*:80", "\nlisten = 0.0.0.0:80\n"},
        {"proxy.allow=10.0.0.1,::2  10.1.0.0/16 ,",
         "2\nallow = 10.0.0.1/32\nallow = ::2/128\nallow = 10.1.0.0/16\nconnect"},
        {"proxy.allow=\"10.0.0.1, ::2\"", "allow = 10.0.0.1/32\nallow = ::2/128\n"},
        {"proxy.allow='10.0.0.1', '::2'", "allow = 10.0.0.1/32\nallow = ::2/128\n"},
        {"proxy.allow=default 192.0.2.0/24", "allow = fc00::/7\nallow = 192.0.2.0/24\n"},
        {"proxy.connect_ports=default, 8000-8010 !8005", "= 443 8000-8004 8006-8010\n"},
        {"proxy.connect_ports=none", "connect_ports = off\n"},
        {"proxy.http_ports=1-65535", "http_ports = 1-65535\n"},
        {"proxy.head_timeout=200ms", "head_timeout = 200ms\n"},
        {"proxy.name=Cache-1.lan", "name = Cache-1.lan\n"},
        {"origin.nameserver=10.0.0.1 ::1 [::2]:5353",
         "nameserver = 10.0.0.1:53\nnameserver = [::1]:53\nnameserver = [::2]:5353\n"},
        {"origin.no_proxy=.Example.COM., off", "no_proxy = .example.com\nno_proxy = off.\n"},
        {"origin.offline=True", "offline = yes\n"},
        {"cache.memory=0", "\nmemory = 0\n"},
        {"cache.memory = \"64 MB\"", "\nmemory = 64M\n"},
        {"cache.policy=LRU", "policy = lru\n"},
        {"storage.disk=my disks/d 0 1.5 GB", "disk = \"my disks/d 0\" 1536M\n"},
        {"storage.disk=\"a, 1G\" 2G", "disk = \"a, 1G\" 2G\n"},
        {"storage.disk=\"var/disk0 1G\"", "disk = var/disk0 1G\n"},
        {"storage.disk=var/disk0, 1G", "disk = var/disk0 1G\n"},
        {"storage.disk=nbd://host/export", "disk = nbd://host/export\n"},
        {"storage.disk=nbd://[::1]:99 1024M", "disk = nbd://[::1]:99 1G\n"},
        {"storage.disk=nbd://10.0.0.1/2", "disk = nbd://10.0.0.1/2\n"},
        {"storage.disk=nbd:/folder/file 1G", "disk = nbd:/folder/file 1G\n"},
        {"storage.disk=1G 2G", "disk = 1G 2G\n"},
        {"storage.disk=/dev/disk/by-id/absent", "disk = /dev/disk/by-id/absent\n"},
        {"storage.state_dir='it''s \"here\"'", "state_dir = \"it's \"\"here\"\"\"\n"},
        {"storage.queue_threshold=off", "queue_threshold = off\n"},
        {"storage.queue_threshold=8", "queue_threshold = 8\n"},
        {"storage.scrub_interval=OFF", "scrub_interval = off\n"},
        {"storage.scrub_rate=2 MB/s", "scrub_rate = 2M\n"},
        {"admin.listen=off", "[admin]\nlisten = off\n"},
        {"log.access=-", "access = -\n"},
        {"rule.a.mirror=HTTP://A.example:81/%7Eme/", "[rule a]\nmirror = a.example:81/~me\n"},
    };
    for (size_t i = 0; i < COUNT_OF(examples); i++) {
        config_fixture_load("", STRINGS("proxy.threads=2", examples[i][0]));
        config_fixture_assert_has(config_fixture_settings(), examples[i][1]);
    }
}

static void bad_values_are_explained(void **state)
{
    (void)state;
    static const char *const examples[][2] = {
        {"proxy.listen=3128", "write 127.0.0.1:3128 for this machine alone, or :3128"},
        {"proxy.listen=127.0.0.1", "expected ADDRESS:PORT"},
        {"proxy.listen=::1:3128", "[::1]:3128"},
        {"proxy.listen=127.0.0.1:65536", "a port from 1 to 65535"},
        {"proxy.listen=[::1:80", "between the brackets"},
        {"proxy.listen=cache.lan:80", "names are not looked up"},
        {"proxy.listen=http://127.0.0.1:80", "without a scheme"},
        {"proxy.threads=0", "--set: proxy.threads: \"0\": out of range; it can be 1 to 256\n"},
        {"proxy.threads=4294967297", "out of range"},
        {"proxy.max_connections=1,000", "a whole number"},
        {"proxy.allow=10.0.0.0/33", "expected an IP address or a network"},
        {"proxy.threads=", "the value is missing"},
        {"proxy.allow=,", "the list is empty"},
        {"proxy.http_ports=90-80", "a range such as"},
        {"proxy.http_ports=!25", "write \"default\""},
        {"proxy.name=a b", "letters, digits"},
        {"proxy.auth_file=absent", "No such file"},
        {"proxy.head_timeout=30", "needs a unit"},
        {"proxy.head_timeout=0", "it can be 1ms to 1d"},
        {"origin.ca_file=.", "Is a directory"},
        {"origin.offline=maybe", "expected yes or no"},
        {"origin.no_proxy=10.0.0.0/8", "a host alone"},
        {"cache.memory=256", "needs a unit"},
        {"cache.memory=\"64M", "quote"},
        {"cache.policy=lfu", "expected lru, rct, swt or srt"},
        {"cache.max_variants=257", "1 to 256"},
        {"storage.disk=var/disk0", "needs a size"},
        {"storage.disk=/dev/absent big", "needs a size"},
        {"storage.disk=var/disk0 1Gx", "expected a size"},
        {"storage.disk=var/disk0 1,5G", "expected a size"},
        {"storage.disk=var/disk0 1K", "out of range"},
        {"storage.disk=nbd:///export", "expected a host"},
        {"storage.disk=nbds://host/export 1G", "only nbd://"},
        {"storage.spare=nbd://host:0", "the port must be"},
        {"storage.disk=nbd://host/export big", "no spaces"},
        {"storage.disk=a 1G b 1G", "one disk a line"},
        {"storage.disk=a, b 1G", "one disk a line"},
        {"storage.disk=\"a 1G", "closing quote"},
        {"storage.state_dir=~/var", "not expanded"},
        {"storage.state_dir=\xE2\x80\x9Cvar\xE2\x80\x9D", "straight quotes"},
        {"storage.queue_threshold=0", "out of range"},
        {"log.access=yes", "expected a path"},
        {"rule.a.host=ads.*.example", "a * can only"},
        {"rule.a.host=example.com:80", "without a port"},
        {"rule.a.host=-\xC3\xBC.example", "international"},
        {"rule.a.path=(", "not a regular expression: missing closing parenthesis at offset 1"},
        {"rule.a.path=/a%20b", "write \\x20 for %20"},
        {"rule.a.mirror=https://a.example", "https = yes"},
        {"rule.a.mirror=a.example/b/../c", ".. segment"},
        {"rule.a.mirror=a.example/$repo/os", "variables"},
        {"rule.a.ttl=1500ms", "whole seconds"},
        {"rule.a/b.ttl=0", "expected [rule NAME]"},
        {"cache.memory", "expected SECTION.KEY=VALUE"},
        {"log.access=a\nb", "on one line"},
        {"memory=1G", "the nearest key is \"memory\" in [cache]"},
    };
    for (size_t i = 0; i < COUNT_OF(examples); i++)
        config_fixture_assert_has(config_fixture_refuse("", STRINGS(examples[i][0])),
                                  examples[i][1]);
}

static void port_ranges_are_exact_at_both_ends(void **state)
{
    (void)state;
    struct buf text = {0};
    for (unsigned first = 2; first < 20; first++) {
        for (unsigned last = first + 1; last < 38; last++) {
            buf_clear(&text);
            buf_printf(&text, "proxy.connect_ports=%u-%u", first, last);
            const struct config *config =
                config_fixture_load_file(NULL, STRINGS(buf_terminated(&text)));
            for (unsigned port = 0; port < 48; port++)
                assert_int_equal(port_set_has(&config->proxy.connect_ports, port),
                                 port >= first && port <= last);
            buf_clear(&text);
            buf_printf(&text, "connect_ports = %u-%u\n", first, last);
            config_fixture_assert_has(config_fixture_settings(), buf_terminated(&text));
        }
    }
    buf_free(&text);
}

static void overrides_replace_a_list_and_then_add_to_it(void **state)
{
    (void)state;
    const char *file = "[storage]\ndisk = a 1G\ndisk = b 1G\nio_threads = 4\n"
                       "[proxy]\nallow = 192.0.2.1\nallow = 192.0.2.2\n";
    const struct config *config =
        config_fixture_load(file, STRINGS("storage.disk=c 2G", "Storage.Disk=a 3G",
                                          "storage.io_threads=5", "storage.io_threads=6"));
    assert_int_equal(config->storage.disks.count, 2);
    assert_string_equal(config->storage.disks.items[0].path, "c");
    assert_int_equal(config->storage.disks.items[1].size, 3ULL << 30);
    assert_int_equal(config->storage.io_threads, 6);
    assert_true(allows(config, "192.0.2.1") && allows(config, "192.0.2.2"));
    assert_false(allows(config, "10.0.0.1"));
    assert_int_equal(config_fixture_load(file, STRINGS("storage.disk="))->storage.disks.count, 0);
}

static void the_parent_gets_its_credentials(void **state)
{
    (void)state;
    const struct parent_proxy *parent =
        &config_fixture_load("[origin]\nparent = http://me:p%40s#s@@[::1]:81/\n", NULL)
             ->origin.parent;
    assert_string_equal(parent->host, "::1");
    assert_int_equal(parent->port, 81);
    assert_string_equal(parent->authorization, "Basic bWU6cEBzI3NA"); /* me:p@s#s@ */
    config_fixture_assert_has(config_fixture_settings(), "parent = http://me:***@[::1]:81\n");

    parent = &config_fixture_load("[origin]\nparent = proxy.lan:8080\n", NULL)->origin.parent;
    assert_string_equal(parent->host, "proxy.lan");
    assert_null(parent->authorization);

    config_fixture_load("[origin]\nparent = SOCKS5H://me:secret@proxy.lan:1080\n", NULL);
    config_fixture_assert_has(config_fixture_settings(), "= socks5://me:***@proxy.lan:1080\n");
}

static void errors_never_show_the_password(void **state)
{
    (void)state;
    static const char *const files[] = {
        "[origin]\nparent = http://me:secret@proxy.lan",
        "[origin]\nparent = socks4://me:secret@proxy.lan:1",
        "[origin]\nparent = http://me:secret",
        "[origin]\nparent = \"http://me:secret@proxy.lan:1",
        "[origin]\nparent http://me:secret@proxy.lan:1",
        "[origin]\nparnet = http://me:secret@proxy.lan:1",
        "[origin]\nparent = a:1\nparent = http://me:secret@proxy.lan:1",
    };
    for (size_t i = 0; i < COUNT_OF(files); i++)
        assert_null(strstr(config_fixture_refuse(files[i], NULL), "secret"));
}

static void keys_are_checked_against_each_other(void **state)
{
    (void)state;
    static const char *const examples[][2] = {
        {"[storage]\ndisk = new/a 1G\ndisk = ./new//b/../a 1G\ndisk = c 1G",
         "test.conf:3: storage.disk: ./new//b/../a is listed already, as new/a\n"},
        {"[storage]\ndisk = real/a 1G\ndisk = link/a 1G", ":3: storage.disk: link/a is listed"},
        {"[storage]\ndisk = real/file 1G\ndisk = hard 1G", ":3: storage.disk: hard is listed"},
        {"[storage]\ndisk = a 1G\ndisk = b 1G\nspare = a 1G", ":4: storage.spare a and storage"},
        {"[storage]\ndisk = a 1G\n[log]\naccess = a", ":4: log.access a and storage.disk a are"},
        {"[storage]\ndisk = nbd://a/x\ndisk = nbd://A:10809/%78", ":3: storage.disk: nbd://A:1"},
        {"[storage]\ndisk = nbd://a\ndisk = nbd://b\nspare = nbd://a/", ":4: storage.spare nbd:"},
        {"[storage]\n\ndisk = nbd://::1/x", "test.conf:3: storage.disk: \"nbd://::1/x\": an IPv6"},
        {"[storage]\ndisk = a 1G\nspare = b 1G", ":3: storage.spare needs two or more disks"},
        {"[proxy]\nlisten = localhost:1\nlisten = :1\nlisten = :2",
         ":3: proxy.listen: \":1\": 127"},
        {"[proxy]\nlisten = :3129",
         ":2: proxy.listen 0.0.0.0:3129 and admin.listen 127.0.0.1:3129"},
        {"[proxy]\nintercept = localhost:3128", ":2: proxy.listen 127.0.0.1:3128 and proxy.inter"},
        {"[proxy]\nlisten = off", ":2: proxy.listen and proxy.intercept are both off"},
        {"\n[rule a]\naction = deny", ":2: [rule a] needs a host"},
        {"[rule a]\nmirror = a\naction = deny", ":3: [rule a]: mirror has no effect"},
        {"[rule a]\nhost = a\naction = bypass\nttl = 0", ":4: [rule a]: ttl has no effect"},
        {"[rule a]\nhost = a\nttl = 1h\ndefault_ttl = 1d", ":4: [rule a]: ttl overrides"},
        {"[rule a]\nhost = a\nttl = 0\nimmutable = yes", ":4: [rule a]: immutable has no effect"},
    };
    config_fixture_write("real/file", STR(""));
    assert_int_equal(symlink("real", "link"), 0);
    assert_int_equal(link("real/file", "hard"), 0);
    for (size_t i = 0; i < COUNT_OF(examples); i++)
        config_fixture_assert_has(config_fixture_refuse(examples[i][0], NULL), examples[i][1]);
    config_fixture_load("[proxy]\nlisten = 127.0.0.1:3129 127.0.0.2:3129 [::1]:3129\n"
                        "[admin]\nlisten = 127.0.0.1:3128\n",
                        NULL);
}

static void lists_have_limits(void **state)
{
    (void)state;
    static const struct {
        const char *section, *before, *after;
        unsigned limit;
    } lists[] = {
        {"proxy", "listen = 127.0.0.1:", "", 16},  {"proxy", "allow = ::", "", 256},
        {"storage", "disk = d", " 1G", 16},        {"rule a", "path = ", "", 64},
        {"rule a", "mirror = a/", "", 1024},       {"rule a", "host_file = empty #", "", 32},
        {"proxy", "[rule r", "]\nhost = a", 1024},
    };
    config_fixture_write("empty", STR(""));
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        struct buf text = {0};
        buf_printf(&text, "[%s]\n", lists[i].section);
        for (unsigned n = 1; n <= lists[i].limit + 1; n++) {
            if (n > lists[i].limit)
                config_fixture_load(buf_terminated(&text), NULL);
            buf_printf(&text, "%s%u%s\n", lists[i].before, n, lists[i].after);
        }
        config_fixture_assert_has(config_fixture_refuse(buf_terminated(&text), NULL), "at most");
        buf_free(&text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(defaults_need_no_file),
        cmocka_unit_test(defaults_make_no_open_proxy),
        cmocka_unit_test(values_mean_what_people_mean),
        cmocka_unit_test(bad_values_are_explained),
        cmocka_unit_test(port_ranges_are_exact_at_both_ends),
        cmocka_unit_test(overrides_replace_a_list_and_then_add_to_it),
        cmocka_unit_test(the_parent_gets_its_credentials),
        cmocka_unit_test(errors_never_show_the_password),
        cmocka_unit_test(keys_are_checked_against_each_other),
        cmocka_unit_test(lists_have_limits),
    };
    return cmocka_run_group_tests(tests, config_fixture_enter, config_fixture_leave);
}
