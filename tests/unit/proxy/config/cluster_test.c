#include <sys/stat.h>
#include <unistd.h>

#include "proxy/config/carry_over.h"
#include "tests/unit/proxy/config/fixture.h"

enum {
    NOBODY = 65534
};

static int write_secret(void **state)
{
    (void)state;
    unlink("cluster.secret");
    config_fixture_write("cluster.secret", STR("open sesame\n"));
    return 0;
}

static void the_section_or_any_key_turns_it_on(void **state)
{
    (void)state;
    assert_true(config_fixture_load("[cluster]\n", NULL)->cluster.is_on);
    assert_true(config_fixture_load("", STRINGS("cluster.copies=single"))->cluster.is_on);
    assert_null(strstr(config_fixture_settings(), "sesame"));

    assert_int_equal(unlink("cluster.secret"), 0);
    assert_false(config_fixture_load("[proxy]\nlisten = :3130\n", NULL)->cluster.is_on);
    assert_null(strstr(config_fixture_settings(), "cluster"));
    config_fixture_assert_has(config_fixture_refuse("\n[cluster]\n", NULL),
                              "test.conf:2: cluster.secret_file: cannot use cluster.secret: No "
                              "such file or directory. Make one with");
}

static void bad_values_are_explained(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"cluster.listen=127.0.0.1:3129", "need the same port"},
        {"cluster.timer=501ms", "at most half of cluster.lease"},
        {"cluster.timeout=499ms", "at most half of cluster.timeout"},
        {"cluster.member_timeout=2500ms", "whole seconds"},
        {"cluster.member_timeout=1s", "out of range"},
        {"cluster.copies=both", "replicated or single"},
        {"cluster.etcd=127.0.0.1:2379", "expected http://HOST:PORT"},
        {"cluster.etcd=http://etcd.example:2379/v3", "expected http://HOST:PORT"},
        {"cluster.etcd=http://u:p@etcd.example:2379", "cluster.etcd: credentials go in"},
        {"cluster.advertise=0.0.0.0:3130", "that other nodes connect to"},
        {"cluster.advertise=192.0.2.1", "that other nodes connect to"},
        {"cluster.name=a/b", "up to 64 letters"},
        {"cluster.prefix=/", "as in /wisecache"},
        {"cluster.etcd_user=u", "need each other"},
        {"cluster.etcd_key_file=k", "need each other"},
        {"cluster.etcd_ca_file=c", "write https://"},
        {"cluster.secret_file=/dev/null", "it is empty"},
        {"cluster.secret_file=/dev/zero", "longer than 4096 bytes"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        config_fixture_assert_has(config_fixture_refuse("", STRINGS(cases[i][0])), cases[i][1]);
    config_fixture_assert_has(
        config_fixture_refuse("[cluster]\netcd=https://e:1\netcd_ca_file=cluster.secret", NULL),
        "must hold PEM");
    config_fixture_write("password", STR("caf\351"));
    config_fixture_assert_has(
        config_fixture_refuse("[cluster]\netcd_user=u\netcd_password_file=password", NULL),
        "not UTF-8");
}

static void what_editors_add_is_no_part_of_the_secret(void **state)
{
    (void)state;
    const struct str files[] = {STR("a b"), STR(" \ta b \r\n\r\n"), STR("\357\273\277a b\r\n"),
                                STR("\377\376a\0 \0b\0\r\0\n\0")};
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        config_fixture_write("cluster.secret", files[i]);
        assert_true(str_equal(config_fixture_load("[cluster]", NULL)->cluster.secret, STR("a b")));
    }
    static const char longest[CONFIG_SECRET_MAX];
    config_fixture_write("cluster.secret", (struct str){longest, sizeof longest});
    assert_int_equal(config_fixture_load("[cluster]", NULL)->cluster.secret.len, sizeof longest);
}

static struct config *load(const char *override)
{
    struct buf errors = {0};
    struct config *config = config_load("/dev/null", &override, override != NULL, &errors);
    assert_non_null(config);
    return config;
}

static void assert_restart_for(struct config *fresh, const struct config *running, const char *keys)
{
    struct buf applied = {0}, needs_restart = {0};
    config_carry_over(fresh, running, &applied, &needs_restart);
    assert_int_equal(applied.len, 0);
    assert_string_equal(buf_terminated(&needs_restart), keys);
    assert_int_equal(fresh->cluster.is_on, running->cluster.is_on);
    assert_true(str_equal(fresh->cluster.secret, running->cluster.secret));
    config_free_reloaded(fresh);
    buf_free(&needs_restart);
}

static void every_change_needs_a_restart(void **state)
{
    (void)state;
    struct config *alone = load(NULL), *node = load("cluster.name=a");
    assert_restart_for(load("cluster.name=a"), alone, "cluster\n");
    assert_restart_for(load(NULL), node, "cluster\n");
    assert_restart_for(load("cluster.name=a"), node, "");
    assert_restart_for(load("cluster.name=b"), node, "cluster.name\n");
    config_fixture_write("cluster.secret", STR("another"));
    assert_restart_for(load("cluster.name=a"), node, "cluster.secret_file\n");
    config_free(alone);
    config_free(node);
}

static void a_secret_for_root_alone_stops_only_those_who_need_it(void **state)
{
    (void)state;
    struct buf errors = {0};
    struct config *running = load("cluster.name=a");
    assert_true(config_has_credentials(running, &errors));

    bool is_root = geteuid() == 0;
    assert_int_equal(chmod("cluster.secret", 0), 0);
    assert_true(!is_root || seteuid(NOBODY) == 0);
    struct config *fresh = load("cluster.name=a");
    assert_true(!is_root || seteuid(0) == 0);

    assert_false(config_has_credentials(fresh, &errors));
    config_fixture_assert_has(buf_terminated(&errors), "may not read cluster.secret");
    assert_restart_for(fresh, running, "");
    config_free(running);
    buf_free(&errors);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(the_section_or_any_key_turns_it_on, write_secret),
        cmocka_unit_test_setup(bad_values_are_explained, write_secret),
        cmocka_unit_test_setup(what_editors_add_is_no_part_of_the_secret, write_secret),
        cmocka_unit_test_setup(every_change_needs_a_restart, write_secret),
        cmocka_unit_test_setup(a_secret_for_root_alone_stops_only_those_who_need_it, write_secret),
    };
    return cmocka_run_group_tests(tests, config_fixture_enter, config_fixture_leave);
}
