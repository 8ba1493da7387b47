#include "proxy/tools/import_squid/regex.h"

#include <ctype.h>

#include "proxy/rules/pattern.h"

/* A rule's pattern may not seem to hold a %XX. */
static void add_plain(struct buf *out, char c)
{
    buf_add(out, c == '%' ? STR("\\x25") : (struct str){&c, 1});
}

static bool take_escape(struct buf *out, struct str *rest)
{
    if (rest->len == 0 || str_contains(STR("123456789`'"), rest->ptr[0]))
        return false;
    char c = rest->ptr[0];
    *rest = str_skip(*rest, 1);
    if (c == '<' || c == '>')
        buf_add(out, c == '<' ? STR("\\b(?=\\w)") : STR("\\b(?<=\\w)"));
    else if (str_contains(STR("wWsSbB"), c) || (c != '%' && !isalnum((unsigned char)c)))
        buf_printf(out, "\\%c", c);
    else
        add_plain(out, c); /* so \d is a d */
    return true;
}

/* From after the [. In here, a backslash stands for itself. */
static bool take_bracket(struct buf *out, struct str *rest)
{
    size_t first = str_starts_with(*rest, STR("^"));
    buf_add(out, first ? STR("[^") : STR("["));
    for (size_t i = first; i < rest->len; i++) {
        struct str here = str_skip(*rest, i);
        const char *class_end =
            str_starts_with(here, STR("[:")) ? memmem(here.ptr, here.len, ":]", 2) : NULL;
        if (str_starts_with(here, STR("[.")) || str_starts_with(here, STR("[=")))
            return false;
        if (class_end) {
            buf_add(out, str_take(here, (size_t)(class_end - here.ptr) + 2));
            i += (size_t)(class_end - here.ptr) + 1;
        } else if (here.ptr[0] == ']' && i > first) {
            buf_add_char(out, ']');
            *rest = str_skip(here, 1);
            return true;
        } else {
            buf_add(out, str_contains(STR("\\[]"), here.ptr[0]) ? STR("\\") : STR(""));
            add_plain(out, here.ptr[0]);
        }
    }
    return false;
}

/* Pairs to which PCRE2 gives a meaning of its own. */
static bool is_special(char c, struct str rest)
{
    if (rest.len == 0)
        return false;
    return (str_contains(STR("(+?}"), c) && str_contains(STR("*+?"), rest.ptr[0])) ||
           (c == '*' && rest.ptr[0] == '+') || (c == '{' && rest.ptr[0] == ',');
}

static bool rewrite(struct buf *out, struct str rest)
{
    bool is_valid = true;
    while (is_valid && rest.len > 0) {
        char c = rest.ptr[0];
        rest = str_skip(rest, 1);
        if (c == '\\')
            is_valid = take_escape(out, &rest);
        else if (c == '[')
            is_valid = take_bracket(out, &rest);
        else if ((is_valid = !is_special(c, rest)))
            add_plain(out, c);
    }
    return is_valid;
}

bool regex_translate(struct buf *out, struct str posix, bool ignores_case)
{
    struct buf text = {0}, problem = {0};
    struct patterns trial = {0};
    bool is_valid =
        rewrite(&text, posix) && !text.failed && patterns_add(&trial, buf_str(&text), &problem);
    if (is_valid)
        buf_printf(out, ignores_case ? "(?i:%.*s)" : "%.*s", STR_ARGS(buf_str(&text)));
    patterns_free(&trial);
    buf_free(&text);
    buf_free(&problem);
    return is_valid && !out->failed;
}
