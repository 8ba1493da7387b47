#include "proxy/http/vary.h"

#include "tests/unit/proxy/http/messages.h"

static bool share_a_reply(const char *names, const char *one, const char *other)
{
    struct buf a = {0}, b = {0};
    vary_write_selector(&a, str_of(names), fields_with(one));
    vary_write_selector(&b, str_of(names), fields_with(other));
    bool equal = str_equal(buf_str(&a), buf_str(&b));
    buf_free(&a);
    buf_free(&b);
    return equal;
}

TEST(names_have_one_spelling)
{
    static const struct {
        const char *lines, *names; /* NULL: refused */
    } rows[] = {
        {"", ""},
        {"Vary: ,", ""},
        {"Vary: B, ab\r\nVary: A, b", "a,ab,b"},
        {"Vary: *", NULL},
        {"Vary: a\r\nVary: , *", NULL},
        {"Vary: a b", NULL},
        {"Vary: \"a\"", NULL},
        {"Vary: a,b,c,d,e,f,g,h,i,j,k,l,m,n,o,p,A", "a,b,c,d,e,f,g,h,i,j,k,l,m,n,o,p"},
        {"Vary: a,b,c,d,e,f,g,h,i,j,k,l,m,n,o,p,q", NULL},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct buf out = {0};
        const struct fields *fields = fields_with(rows[i].lines);
        check_number(rows[i].lines, vary_is_usable(fields), rows[i].names != NULL);
        check_number(rows[i].lines, vary_write_names(&out, fields), rows[i].names != NULL);
        check_written(rows[i].lines, &out, rows[i].names ? rows[i].names : "");
    }
    assert_true(vary_names_field(STR("a,cookie"), STR("Cookie")));
    assert_false(vary_names_field(STR("a,cookies"), STR("Cookie")));
}

TEST(the_length_of_the_names_is_limited)
{
    struct buf line = {0};
    buf_add(&line, STR("Vary: a, "));
    add_repeated(&line, "b", VARY_TEXT_MAX - 2);
    assert_true(vary_is_usable(fields_with(buf_terminated(&line))));
    buf_add_char(&line, 'b');
    assert_false(vary_is_usable(fields_with(buf_terminated(&line))));
    buf_free(&line);
}

TEST(requests_match_only_where_they_mean_the_same)
{
#define MANY "Accept-Language: a,b,c,d,e,f,g,h,i,j,k,l,m,n,o,p,q,r,s,t,u,v,w,x,y,z,0,1,2,3,4,5,"
    static const struct {
        const char *names, *one, *other;
        bool match;
    } rows[] = {
        {"a,b", "A: 1\r\nB: 2\r\nC: 3", "b: 2\r\na: 1", true},
        {"a", "A: 1 ,  2", "A: 1\r\nA: 2", true},
        {"a", "A: 1\r\nConnection: a", "", true},
        {"a", "A: 1", "A: 2", false},
        {"a", "A: x", "A: X", false},
        {"a", "A:", "", false},
        {"a", "A: 1,2", "A: 2,1", false},
        {"a", "A: 1,", "A: 1", false},
        {"a", "A: ,1", "A: 1", false},
        {"a", "A: \"1, 2\"", "A: \"1,2\"", false},
        {"a,b", "A: 1", "B: 1", false},
        {"a,b", "A: 1,2\r\nB: 3", "A: 1\r\nB: 2,3", false},
        {"accept-encoding", "Accept-Encoding: gzip, BR", "Accept-Encoding: br,gzip", true},
        {"accept-encoding", "Accept-Encoding: gzip", "Accept-Encoding: gzip;q=0", false},
        {"accept-encoding", "Accept-Encoding:", "", false},
        {"accept-language", "Accept-Language: en, de", "Accept-Language: De,EN", true},
        {"accept-language", MANY "6", MANY "7", false},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        check_number(rows[i].one, share_a_reply(rows[i].names, rows[i].one, rows[i].other),
                     rows[i].match);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_have_one_spelling),
        cmocka_unit_test(the_length_of_the_names_is_limited),
        cmocka_unit_test(requests_match_only_where_they_mean_the_same),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
