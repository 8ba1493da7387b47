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
    if (syntax_is_quoted(argument))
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

static const struct directive *find_directive(struct str name)
{
    for (size_t i = 0; i < COUNT_OF(known_directives); i++) {
        if (str_equal_nocase(name, known_directives[i].name))
            return &known_directives[i];
    }
    return NULL;
}

/* Servers do send "max-age=60; private", and sharing such a reply would be the worse mistake. */
static void salvage_restrictions(struct cache_control *directives, struct str text)
{
    while (text.len > 0) {
        struct str word = syntax_leading_token(text);
        const struct directive *directive = find_directive(word);
        if (directive && directive->kind == RESTRICTION)
            apply(directives, directive, STR(""));
        text = str_skip(text, word.len + 1);
    }
}

static bool is_well_formed(struct str argument)
{
    if (!syntax_skip_prefix(&argument, STR("=")))
        return argument.len == 0;
    return syntax_is_token(argument) || syntax_is_quoted(argument);
}

static void read_member(struct cache_control *directives, struct str member)
{
    struct str name = syntax_leading_token(member), argument = str_skip(member, name.len);
    const struct directive *directive = find_directive(name);
    if (directive)
        apply(directives, directive, argument);
    if (!is_well_formed(argument))
        salvage_restrictions(directives, argument);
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
