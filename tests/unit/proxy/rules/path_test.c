#include "proxy/rules/path.h"

#include "tests/unit/proxy/config/fixture.h"

static void paths_are_resolved_and_classed(void **state)
{
    (void)state;
    static const struct {
        const char *target, *meant;
        enum path_shape shape;
    } examples[] = {
        {"", "/", PATH_PLAIN},
        {"?a/../b", "/", PATH_PLAIN},
        {"/a/b?c//%2f", "/a/b", PATH_PLAIN},
        {"/.well-known/..a/b../", "/.well-known/..a/b../", PATH_PLAIN},
        {"/g%2B%2b%20%3F", "/g++ ?", PATH_PLAIN},
        {"/a/./b/.", "/a/b/", PATH_INDIRECT},
        {"/a/b/../../../c/..", "/", PATH_INDIRECT},
        {"//a///b", "/a/b", PATH_INDIRECT},
        {"/a%2fb\\c%5Cd", "/a/b/c/d", PATH_INDIRECT},
        {"/a%0Ab", "/a\nb", PATH_INDIRECT},
        {"/%252e%252e/%zz%", "/%2e%2e/%zz%", PATH_INDIRECT},
        {"/a/%2e%2E/b", "/b", PATH_AMBIGUOUS},
        {"/a/..%2Fb", "/b", PATH_AMBIGUOUS},
        {"/a\\..\\b", "/b", PATH_AMBIGUOUS},
        {"/a//../b", "/b", PATH_AMBIGUOUS},
        {"/a/..;x/b", "/b", PATH_AMBIGUOUS},
    };
    for (size_t i = 0; i < COUNT_OF(examples); i++) {
        struct path path;
        path_read(&path, str_of(examples[i].target));
        if (!str_equal(path.meant, str_of(examples[i].meant)) || path.shape != examples[i].shape)
            fail_msg("%s gave %.*s, shape %d", examples[i].target, STR_ARGS(path.meant),
                     path.shape);
        path_free(&path);
    }
}

/* Every path of up to five pieces. */
static void no_path_keeps_a_dot_segment_or_a_doubled_slash(void **state)
{
    (void)state;
    static const char *const pieces[] = {"", "/", ".", "..", "a", "%2e", "%2F", "\\"};
    struct buf target = {0};
    struct buf meant = {0};
    for (unsigned n = 0; n < 8 * 8 * 8 * 8 * 8; n++) {
        buf_clear(&target);
        buf_add_char(&target, '/');
        for (unsigned digits = n; digits > 0; digits /= 8)
            buf_add(&target, str_of(pieces[digits % 8]));
        struct path path;
        path_read(&path, buf_str(&target));
        buf_clear(&meant);
        buf_add(&meant, path.meant);
        assert_null(strstr(buf_terminated(&meant), "//"));
        buf_add_char(&meant, '/');
        assert_int_equal(buf_terminated(&meant)[0], '/');
        assert_false(strstr(meant.ptr, "/./") || strstr(meant.ptr, "/../"));

        buf_clear(&meant);
        path_decode(&meant, path.written);
        assert_true(path.shape != PATH_PLAIN || str_equal(buf_str(&meant), path.meant));
        path_free(&path);
    }
    buf_free(&target);
    buf_free(&meant);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(paths_are_resolved_and_classed),
        cmocka_unit_test(no_path_keeps_a_dot_segment_or_a_doubled_slash),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
