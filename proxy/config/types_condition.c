/* Users, methods and times of the week. */
#include "proxy/config/types.h"
#include "proxy/http/syntax.h"
#include "proxy/rules/conditions.h"

static bool add_name(const struct value *value)
{
    struct buf *names = value->member;
    if (names->len + value->text.len >= NAMES_BYTES_MAX)
        return report_error(value->report, "the names take more than %d bytes", NAMES_BYTES_MAX);
    buf_printf(names, "%.*s\n", STR_ARGS(value->text));
    return value_check(value, names->failed ? "out of memory" : NULL);
}

static bool read_login(const struct value *value)
{
    if (str_contains(value->text, ':') || str_contains(STR("#;"), value->text.ptr[0]))
        return value_check(value, "expected a name from proxy.auth_file, without its password");
    return add_name(value);
}

static bool read_method(const struct value *value)
{
    if (!syntax_is_token(value->text) || str_contains(STR("#!*"), value->text.ptr[0]))
        return value_check(value, "expected a method, such as POST or CONNECT");
    return add_name(value);
}

static void write_names(struct buf *out, const void *member)
{
    buf_add(out, buf_str(member));
}

static void release_names(void *member)
{
    buf_free(member);
}

const struct type type_logins = {.name = "names",
                                 .form = WORDS,
                                 .read = read_login,
                                 .write = write_names,
                                 .release = release_names};

const struct type type_methods = {.name = "methods",
                                  .form = WORDS,
                                  .read = read_method,
                                  .write = write_names,
                                  .release = release_names};

static bool read_schedule(const struct value *value)
{
    return value_check(value, schedule_add(value->member, value->text));
}

static void write_schedule(struct buf *out, const void *member)
{
    schedule_write(out, member);
}

const struct type type_schedule = {.name = "times", .read = read_schedule, .write = write_schedule};
