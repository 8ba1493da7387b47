#include "proxy/client/auth.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <sodium.h>

#include "tests/unit/proxy/log/folder.h"

/* Of "sesame". */
#define BCRYPT "$2y$04$e4sHDCMM5MI3cfyeQnYIV.jx0.7oOcftHhveuJ8gXxgknzBXCZ3ZS"

static struct auth *auth;
static struct loop loop;
static struct task waiter;
static unsigned wakings;
static char user[AUTH_USER_MAX];

static void on_woken(struct task *task)
{
    wakings++;
    loop_stop(task->loop);
}

static int set_up(void **state)
{
    struct buf errors = {0};
    if (folder_enter(state) != 0 || !loop_init(&loop, NULL))
        return -1;
    folder_write("users", STR("ann:" BCRYPT "\nbob:" BCRYPT "\n"));
    task_init(&waiter, &loop, on_woken);
    wakings = 0;
    auth = auth_load("users", &errors);
    return auth ? 0 : -1;
}

/* Whatever a test has abandoned must be freed by now, without a word to its waiter. */
static int tear_down(void **state)
{
    unsigned before = wakings;
    loop_destroy(&loop);
    auth_free(auth);
    return folder_leave(state) | (wakings != before);
}

static struct str basic(struct str pair)
{
    static char text[2048] = "Basic ";
    sodium_bin2base64(text + 6, sizeof text - 6, (const unsigned char *)pair.ptr, pair.len,
                      sodium_base64_VARIANT_ORIGINAL);
    return str_of(text);
}

static enum auth_verdict at_once(struct str credentials)
{
    struct auth_check *check = NULL;
    enum auth_verdict verdict = auth_verify(auth, credentials, &check, &waiter, user);
    assert_true((check != NULL) == (verdict == AUTH_PENDING));
    auth_abandon(check);
    return verdict;
}

static enum auth_verdict after_hashing(struct str credentials)
{
    struct auth_check *check = NULL;
    assert_int_equal(auth_verify(auth, credentials, &check, &waiter, user), AUTH_PENDING);
    assert_int_equal(auth_verify(auth, credentials, &check, &waiter, user), AUTH_PENDING);
    loop_run(&loop);
    enum auth_verdict verdict = auth_verify(auth, credentials, &check, &waiter, user);
    assert_null(check);
    return verdict;
}

static void a_password_is_hashed_only_until_it_has_been_accepted(void **state)
{
    (void)state;
    assert_int_equal(after_hashing(basic(STR("ann:sesame"))), AUTH_ACCEPTED);
    assert_string_equal(user, "ann");
    user[0] = '\0';
    assert_int_equal(at_once(basic(STR("ann:sesame"))), AUTH_ACCEPTED);
    assert_string_equal(user, "ann");
    assert_int_equal(at_once(STR("bASIC  YW5uOnNlc2FtZQ==")), AUTH_ACCEPTED);
}

static void a_cached_login_holds_for_one_user_and_one_password(void **state)
{
    (void)state;
    assert_int_equal(after_hashing(basic(STR("ann:sesame"))), AUTH_ACCEPTED);
    assert_int_equal(after_hashing(basic(STR("ann:wrong"))), AUTH_DENIED);
    assert_int_equal(after_hashing(basic(STR("ann:wrong"))), AUTH_DENIED);
    assert_int_equal(after_hashing(basic(STR("bob:"))), AUTH_DENIED);
    assert_int_equal(at_once(basic(STR("ann:sesame"))), AUTH_ACCEPTED);
}

static void an_unknown_user_is_hashed_too_and_denied_anyones_password(void **state)
{
    (void)state;
    assert_int_equal(after_hashing(basic(STR("eve:sesame"))), AUTH_DENIED);
    assert_int_equal(after_hashing(basic(STR(":sesame"))), AUTH_DENIED);
}

static void malformed_credentials_are_denied_at_once(void **state)
{
    (void)state;
    char long_pair[1024] = "ann:";
    memset(long_pair + 4, 'x', sizeof long_pair - 5);
    assert_int_equal(at_once((struct str){0}), AUTH_DENIED);
    assert_int_equal(at_once(STR("Basic")), AUTH_DENIED);
    assert_int_equal(at_once(STR("Basic !!!!")), AUTH_DENIED);
    assert_int_equal(at_once(STR("Bearer YW5uOnNlc2FtZQ==")), AUTH_DENIED);
    assert_int_equal(at_once(basic(STR("ann"))), AUTH_DENIED);
    assert_int_equal(at_once(basic(STR("ann:sesame\0more"))), AUTH_DENIED);
    assert_int_equal(at_once(basic(str_of(long_pair))), AUTH_DENIED);
}

static void a_full_queue_refuses_new_work_but_not_accepted_users(void **state)
{
    (void)state;
    assert_int_equal(after_hashing(basic(STR("ann:sesame"))), AUTH_ACCEPTED);
    for (int i = 0; i < AUTH_WAITING_MAX; i++)
        assert_int_equal(at_once(basic(STR("bob:wrong"))), AUTH_PENDING);
    assert_int_equal(at_once(basic(STR("bob:sesame"))), AUTH_OVERLOADED);
    assert_int_equal(at_once(basic(STR("ann:sesame"))), AUTH_ACCEPTED);

    while (at_once(basic(STR("bob:wrong"))) == AUTH_OVERLOADED)
        uv_run(&loop.uv, UV_RUN_ONCE);
}

static void a_verdict_can_be_abandoned_after_it_has_arrived(void **state)
{
    (void)state;
    struct auth_check *check = NULL;
    auth_verify(auth, basic(STR("ann:sesame")), &check, &waiter, user);
    loop_run(&loop);
    auth_abandon(check);
    assert_int_equal(at_once(basic(STR("ann:sesame"))), AUTH_ACCEPTED);
}

#define auth_test(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        auth_test(a_password_is_hashed_only_until_it_has_been_accepted),
        auth_test(a_cached_login_holds_for_one_user_and_one_password),
        auth_test(an_unknown_user_is_hashed_too_and_denied_anyones_password),
        auth_test(malformed_credentials_are_denied_at_once),
        auth_test(a_full_queue_refuses_new_work_but_not_accepted_users),
        auth_test(a_verdict_can_be_abandoned_after_it_has_arrived),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
