#include <stdio.h>
#include <stdlib.h>

#include "proxy/config/settings.h"
#include "proxy/config/text.h"
#include "tests/unit/proxy/config/fixture.h"

#define MARKER "<!-- From here on, this page is generated from proxy/config/settings.c. -->\n\n"

/* It gives every key a value other than its default. */
static const char everything[] =
    "[proxy]\nlisten = [::1]:1\nintercept = 127.0.0.1:2\nintercept_tls = 127.0.0.1:3\n"
    "threads = 251\nallow = 192.0.2.0/24\n"
    "connect_ports = 4\nhttp_ports = 5-6\nname = n\nauth_file = \"a file\"\n"
    "auth_exempt = 192.0.2.2/32\n"
    "purge_allow = 192.0.2.1/32\npac_address = c.example:35\nuser = nobody\nmax_connections = 7\n"
    "head_timeout = 8ms\nidle_timeout = 9s\nstall_timeout = 10min\nevict_after = 3s\n"
    "tunnel_timeout = 11h\nshutdown_timeout = 0\nrestart_timeout = 2h\n\n"
    "[https]\nlisten = 127.0.0.1:4\naddress = c.example:5\nroot_file = r\ncert_file = c\n"
    "key_file = k\nmax_certificates = 6\n\n"
    "[mirror]\ndefault_registry = r.example:7\n\n"
    "[origin]\nconnect_timeout = 12s\nstall_timeout = 13s\nidle_connections = 14\n"
    "ca_file = \"a file\"\nintermediates_file = pem\n"
    "nameserver = 127.0.0.1:15\nparent = http://u:***@p.example:16\n"
    "no_proxy = *.example\nno_proxy = [::1]\noffline = yes\n"
    "source_address = 192.0.2.3\nsource_address = 2001:db8::3\nforwarded_for = add\n\n"
    "[cache]\nmemory = 17K\ntransfer_memory = 49M\npolicy = rct\nmax_memory_object = "
    "18B\nmax_object_size = 47M\n"
    "max_variants = 19\n"
    "heuristic_max = 20d\nmax_stale = 2y\ncollapse_timeout = 21s\nwrite_back = 22s\n\n"
    "[storage]\ndisk = a 23M\ndisk = \"b #\" 24G\nspare = c 25T\nstate_dir = d\nio_threads = 26\n"
    "queue_threshold = 27\nmember_timeout = 28s\nscrub_interval = off\nscrub_rate = 29M\n"
    "block_cache = model1\nl1_size = 2M\nl1_line = 8K\nl1_ways = 3\nl1_write_back = 4s\n"
    "l2_size = 5M\nl2_line = 12K\nstaging = always\nparity_groups = separate\n\n"
    "[delayed]\nmax_urls = 30\nrefetch_rate = 31K\nrefetch_requests = 32\n\n"
    "[admin]\nlisten = off\nkeep_clients = no\n\n[log]\naccess = -\nformat = json\nqueries = "
    "yes\n\n"
    "[cluster]\nlisten = 127.0.0.1:36\nadvertise = [2001:db8::1]:37\nname = node-38\n"
    "secret_file = pem\netcd = https://a.example:39\netcd = https://[::1]:40\nprefix = /p/q\n"
    "etcd_ca_file = pem\netcd_cert_file = pem\netcd_key_file = pem\netcd_user = u\n"
    "etcd_password_file = pem\ncopies = single\nmax_copies = 41\ntimer = 42ms\nlease = 43s\n"
    "token_time = 44s\ntimeout = 45s\nmember_timeout = 46s\n\n"
    "[rule a]\nhost = .a.example\nmirror = [::1]:33/x\nmirror = *.b.example\npath = \"[ ,]\"\n"
    "path = \\.deb$\nignore_query = yes\nttl = 34d\nimmutable = yes\nhttps = yes\n"
    "decrypt = yes\nrelay_tls = yes\n\n"
    "[rule b]\npath = ^/\ndefault_ttl = 0\ndecrypt = no\nmax_object_size = 48G\npin = yes\n\n"
    "[rule r]\nhost = r.example\nregistry = oci\nfollow_redirects = yes\n\n"
    "[rule c]\nhost_file = /dev/null\nexcept_host = c.example\nexcept_host_file = /dev/null\n"
    "whole_domains = yes\n"
    "client = 10.0.0.0/8\nexcept_client = 10.0.0.1/32\nuser = ada\nuser = bob\nexcept_user = eve\n"
    "method = PUT\nexcept_method = GET\ntime = Mon-Wed Sat 22:00-06:00\nexcept_time = 01:00-02:00\n"
    "port = 81-82\nhost_pattern = e\nexcept_host_pattern = f\n"
    "url = a\nexcept_url = b\npath_and_query = c\nexcept_path_and_query = d\n"
    "action = deny\n";

static void the_effective_settings_are_a_config_file(void **state)
{
    (void)state;
    config_fixture_write("a file", STR(""));
    config_fixture_write("pem", STR("-----BEGIN CERTIFICATE----- -----BEGIN PRIVATE KEY-----"));
    config_fixture_write("games.json",
                         STR("{\"cache_domains\": [{\"name\": \"s\", \"domain_files\": []}]}"));
    char *games = realpath("games.json", NULL);
    struct buf text = {0};
    buf_add(&text, str_of(everything));
    buf_printf(&text, "\n[rule g]\ncache_domains = %s\nservice = s\nexcept_service = s\n", games);
    buf_add(&text, STR("\n[limit a]\nrate = 1K\ngroup_rate = 2M\nexempt_hits = yes\nuser = ada\n"
                       "\n[limit b]\norigin_rate = 3G\ntime = 08:00-18:00\nhost = a.example\n"));
    free(games);
    config_fixture_load(buf_terminated(&text), NULL);
    assert_string_equal(config_fixture_settings(), text.ptr);

    struct buf key = {0};
    for (size_t i = 0; i < setting_count; i++) {
        buf_clear(&key);
        buf_printf(&key, "\n%s = ", settings[i].name);
        config_fixture_assert_has(text.ptr, buf_terminated(&key));
    }
    buf_free(&text);
    buf_free(&key);
}

static void the_defaults_read_back(void **state)
{
    (void)state;
    struct buf defaults = {0};
    config_fixture_load_file(NULL, NULL);
    buf_add(&defaults, str_of(config_fixture_settings()));
    config_fixture_load(buf_terminated(&defaults), NULL);
    assert_string_equal(config_fixture_settings(), defaults.ptr);
    buf_free(&defaults);
}

static void save(const char *path, struct str text)
{
    FILE *file = fopen(path, "w");
    assert_non_null(file);
    assert_int_equal(fwrite(text.ptr, 1, text.len, file), text.len);
    assert_int_equal(fclose(file), 0);
}

static void the_reference_page_is_up_to_date(void **state)
{
    (void)state;
    const char *path = config_fixture_source("docs/configuration.md");
    struct buf page = {0};
    struct buf wanted = {0};
    assert_null(text_read(&page, path, 1));
    const char *marker = strstr(buf_terminated(&page), MARKER);
    assert_non_null(marker);
    buf_add(&wanted, str_take(buf_str(&page), (size_t)(marker - page.ptr) + strlen(MARKER)));
    config_write_reference(&wanted);

    if (getenv("UPDATE_DOCS"))
        save(path, buf_str(&wanted));
    else if (!str_equal(buf_str(&page), buf_str(&wanted)))
        fail_msg("docs/configuration.md is out of date. Run: UPDATE_DOCS=1 make test-proxy");
    buf_free(&page);
    buf_free(&wanted);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_effective_settings_are_a_config_file),
        cmocka_unit_test(the_defaults_read_back),
        cmocka_unit_test(the_reference_page_is_up_to_date),
    };
    return cmocka_run_group_tests(tests, config_fixture_enter, config_fixture_leave);
}
