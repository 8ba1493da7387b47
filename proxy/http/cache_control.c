#include "proxy/http/cache_control.h"

#include "proxy/http/syntax.h"

enum directive_kind {
    SECONDS,
    SECONDS_OR_UNLIMITED, /* when it has no value */
    RESTRICTION,          /* counts whatever follows its name */
    PERMISSION,           /* counts only if nothing does */
};

#define DIRECTIVE(name, kind, member)                                                              \
    {                                                                                              \
        {name, sizeof(name) - 1}, kind, offsetof(struct cache_control, member)                     \
    }

static const struct directive {
    struct str name;
    enum directive_kind kind;
    size_t offset;
} known_directives[] = {
    DIRECTIVE("max-age", SECONDS, max_age),
    DIRECTIVE("public", PERMISSION, is_public),
    DIRECTIVE("no-cache", RESTRICTION, no_cache),
    DIRECTIVE("no-store", RESTRICTION, no_store),
    DIRECTIVE("private", RESTRICTION, is_private),
    DIRECTIVE("s-maxage", SECONDS, s_maxage),
    DIRECTIVE("must-revalidate", RESTRICTION, must_revalidate),
    DIRECTIVE("proxy-revalidate", RESTRICTION, proxy_revalidate),
    DIRECTIVE("immutable", PERMISSION, immutable),
    DIRECTIVE("stale-while-revalidate", SECONDS, stale_while_revalidate),
    DIRECTIVE("stale-if-error", SECONDS, stale_if_error),
    DIRECTIVE("must-understand", PERMISSION, must_understand),
    DIRECTIVE("min-fresh", SECONDS, min_fresh),
    DIRECTIVE("max-stale", SECONDS_OR_UNLIMITED, max_stale),
    DIRECTIVE("only-if-cached", RESTRICTION, only_if_cached),
};

/* `argument` is what follows the name: =60 or ="60". */
static int64_t read_seconds(struct str argument)
{
    if (!syntax_skip_prefix(&argument, STR("=")))
        return 0;
    if (argument.len >= 2 && argument.ptr[0] == '"' && argument.ptr[argument.len - 1] == '"')
        argument = (struct str){argument.ptr + 1, argument.len - 2};
    uint64_t seconds;
    return syntax_read_number(argument, SECONDS_MAX, &seconds) ? (int64_t)seconds : 0;
}

static void keep_smaller(int64_t *slot, int64_t seconds)
{
    if (*slot == DIRECTIVE_ABSENT || seconds < *slot)
        *slot = seconds;
}

static void apply(struct cache_control *directives, const struct directive *directive,
                  struct str argument)
{
    void *slot = (char *)directives + directive->offset;
    switch (directive->kind) {
    case SECONDS:
        keep_smaller(slot, read_seconds(argument));
        break;
    case SECONDS_OR_UNLIMITED:
        keep_smaller(slot, argument.len > 0 ? read_seconds(argument) : SECONDS_MAX);
        break;
    case RESTRICTION:
        *(bool *)slot = true;
        break;
    case PERMISSION:
        *(bool *)slot |= argument.len == 0;
        break;
    }
}

static void read_member(struct cache_control *directives, struct str member)
{
    struct str name = syntax_leading_token(member);
    for (size_t i = 0; i < COUNT_OF(known_directives); i++) {
        if (str_equal_nocase(name, known_directives[i].name)) {
            apply(directives, &known_directives[i], str_skip(member, name.len));
            return;
        }
    }
}

void cache_control_of_response(struct cache_control *directives, const struct fields *fields)
{
    *directives = (struct cache_control){
        .max_age = DIRECTIVE_ABSENT,
        .s_maxage = DIRECTIVE_ABSENT,
        .min_fresh = DIRECTIVE_ABSENT,
        .stale_while_revalidate = DIRECTIVE_ABSENT,
        .stale_if_error = DIRECTIVE_ABSENT,
        .max_stale = DIRECTIVE_ABSENT,
    };
    struct field_cursor cursor = fields_members(fields, FIELD_CACHE_CONTROL);
    for (struct str member; field_cursor_next(&cursor, &member);)
        read_member(directives, member);
}

void cache_control_of_request(struct cache_control *directives, const struct fields *fields)
{
    cache_control_of_response(directives, fields);
    if (!fields_have(fields, FIELD_BIT(CACHE_CONTROL)))
        directives->no_cache = fields_have_token(fields, FIELD_PRAGMA, STR("no-cache"));
}
