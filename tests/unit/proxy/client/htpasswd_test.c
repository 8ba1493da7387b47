#include "proxy/client/htpasswd.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <crypt.h>

#include "tests/unit/proxy/log/folder.h"

/* Of "sesame". */
#define BCRYPT "$2y$04$e4sHDCMM5MI3cfyeQnYIV.jx0.7oOcftHhveuJ8gXxgknzBXCZ3ZS"

static void assert_refused(struct str text, const char *expected)
{
    struct htpasswd file;
    struct buf errors = {0};
    folder_write("users", text);
    assert_false(htpasswd_load(&file, "users", &errors));
    if (!strstr(buf_terminated(&errors), expected) || strstr(errors.ptr, "sesame"))
        fail_msg("%s", errors.ptr);
    buf_free(&errors);
}

static void every_supported_scheme_verifies(void **state)
{
    (void)state;
    static const char *const prefixes[] = {"$2y$", "$2b$", "$2a$", "$5$", "$6$", "$y$", "$1$"};
    for (size_t i = 0; i < COUNT_OF(prefixes); i++) {
        struct buf text = {0}, errors = {0};
        unsigned cost = strcmp(prefixes[i], "$1$") == 0 ? 0 : 4;
        buf_printf(&text, "ann:%s", crypt("sesame", crypt_gensalt(prefixes[i], cost, NULL, 0)));
        folder_write("users", buf_str(&text));
        buf_free(&text);

        struct htpasswd file;
        assert_true(htpasswd_load(&file, "users", &errors));
        assert_true(htpasswd_matches(htpasswd_find(&file, STR("ann")), "sesame"));
        assert_false(htpasswd_matches(htpasswd_find(&file, STR("ann")), "sesamE"));
        htpasswd_free(&file);
    }
}

static void apr1_agrees_with_openssl_passwd(void **state)
{
    (void)state;
    static const struct {
        const char *password, *hash;
    } cases[] = {
        {"", "$apr1$abcdefgh$L.PT565ESX4Tp2bqNs7Ie."},
        {"x", "$apr1$a$CwOs8ZUV1Vmp.iAwImfTn1"},
        {"sixteen bytes ok", "$apr1$Zz09./Aa$WRC1mHHougxTh5Ex9iagf."},
        {"a password of more than thirty-two bytes", "$apr1$salt$syHbkxRhD2rW9XVrlRzG/."},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        for (size_t tried = 0; tried < COUNT_OF(cases); tried++)
            assert_int_equal(htpasswd_matches(&(struct htpasswd_user){.hash = cases[i].hash},
                                              cases[tried].password),
                             tried == i);
    }
}

static void what_editors_leave_behind_is_tolerated(void **state)
{
    (void)state;
    static const char *const names[] = {"zoe", "bob", "a b", "last"};
    folder_write("users", STR("\xEF\xBB\xBFzoe:" BCRYPT "\r\n\r\n  # staff\r\n \t\n"
                              "  bob : " BCRYPT " # note\n"
                              "a b:" BCRYPT ":note\n"
                              "last:" BCRYPT));
    struct htpasswd file;
    struct buf errors = {0};
    assert_true(htpasswd_load(&file, "users", &errors));
    assert_int_equal(file.count, COUNT_OF(names));
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_true(htpasswd_matches(htpasswd_find(&file, str_of(names[i])), "sesame"));
    assert_null(htpasswd_find(&file, STR("Bob")));
    htpasswd_free(&file);
}

static void weak_forms_are_refused_with_the_remedy(void **state)
{
    (void)state;
    assert_refused(STR("#\nann:{SHA}012345678901234567890123456=\n"),
                   "users:2: the password of ann is hashed with SHA-1, which is not "
                   "supported. Set it with `htpasswd -B FILE USER`.\n");
    assert_refused(STR("ann:sesame\n"), "plain text");
    assert_refused(STR("ann:\n"), "htpasswd -B");
}

static void damage_is_refused_with_its_line(void **state)
{
    (void)state;
    assert_refused(STR("ann:" BCRYPT "\nsesame\n"), "users:2: expected user:hash");
    assert_refused(STR(":" BCRYPT "\n"), "users:1: expected user:hash");
    assert_refused(STR("an\0:" BCRYPT "\n"), "it has zero bytes");
    assert_refused(STR("ann:$apr1$abcdefgh$short\n"), "damaged hash");
    assert_refused(STR("ann:$2y$04$short\n"), "users:1: the password of ann has a damaged hash");
    assert_refused(STR("ann:" BCRYPT "\nann:" BCRYPT "\n"),
                   "users:2: the user ann is listed twice");
    assert_refused(STR("# nobody\n"), "no users");
    assert_refused(STR(""), "no users");
}

static void a_hash_with_an_impossible_cost_is_refused(void **state)
{
    (void)state;
    char line[] = "ann:" BCRYPT;
    line[8] = '9'; /* the cost */
    assert_refused(str_of(line), "damaged hash");
}

static void an_unreadable_file_is_named(void **state)
{
    (void)state;
    struct htpasswd file;
    struct buf errors = {0};
    assert_false(htpasswd_load(&file, "absent", &errors));
    assert_false(htpasswd_load(&file, ".", &errors));
    assert_non_null(strstr(buf_terminated(&errors), "absent: cannot read it: No such file"));
    assert_non_null(strstr(errors.ptr, ".: cannot read it: Is a directory"));
    buf_free(&errors);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        test_in_folder(every_supported_scheme_verifies),
        cmocka_unit_test(apr1_agrees_with_openssl_passwd),
        test_in_folder(what_editors_leave_behind_is_tolerated),
        test_in_folder(weak_forms_are_refused_with_the_remedy),
        test_in_folder(damage_is_refused_with_its_line),
        test_in_folder(a_hash_with_an_impossible_cost_is_refused),
        test_in_folder(an_unreadable_file_is_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
