/* What is cached, for how long, and which way it is fetched. None of it grants access. */
#include <inttypes.h>
#include <stdio.h>

#include "proxy/config/text.h"
#include "proxy/rules/rule.h"
#include "proxy/tools/import_squid/import.h"

enum {
    MINUTES_MAX = 365 * 24 * 60 /* Squid's own limit */
};

struct refresh {
    struct str pattern;
    uint64_t least, most; /* minutes */
    bool ignores_case, overrides, ignores_reload;
};

/* refresh_pattern [-i] REGEX MIN PERCENT MAX OPTION... */
static bool read_refresh(struct refresh *refresh, struct squid_directive *directive)
{
    struct str rest = directive->arguments, option;
    *refresh = (struct refresh){.pattern = source_word(&rest)};
    refresh->ignores_case = text_is_among(refresh->pattern, "-i");
    if (text_is_among(refresh->pattern, "-i +i"))
        refresh->pattern = source_word(&rest);
    if (!str_to_number(source_word(&rest), &refresh->least) || source_word(&rest).len == 0 ||
        !str_to_number(source_word(&rest), &refresh->most))
        return false;
    refresh->most = refresh->most < MINUTES_MAX ? refresh->most : MINUTES_MAX;
    refresh->least = refresh->least < refresh->most ? refresh->least : refresh->most;
    while (source_next_word(&rest, &option)) {
        refresh->overrides |= text_is_among(option, "override-expire");
        refresh->ignores_reload |= text_is_among(option, "ignore-reload");
        if (!text_is_among(option, "override-expire ignore-reload"))
            note(directive, "%.*s has no counterpart", EXCERPT(option));
    }
    return true;
}

static bool is_valid_path(struct str pattern)
{
    const struct setting *path = settings_find(RULE_SECTION, STR("path"));
    struct rule rule = {0};
    struct buf errors = {0};
    struct report report = {.lines = &errors, .place = {"", 0}};
    bool is_valid = !text_has_control(pattern) && setting_read(path, &rule, pattern, &report);
    setting_clear(path, &rule);
    buf_free(&errors);
    return is_valid;
}

/* A rule without a lifetime still keeps later rules from applying, as the pattern did. */
static void write_refresh(struct import *import, struct squid_directive *directive,
                          const struct refresh *refresh)
{
    struct buf pattern = {0}, written = {0}, *out = &import->refresh_rules;
    buf_printf(&pattern, "%s%.*s", refresh->ignores_case ? "(?i)" : "", STR_ARGS(refresh->pattern));
    text_write_value(&written, buf_str(&pattern));
    if (!is_valid_path(buf_str(&written)) || !draft_open_rule(import, out, "refresh")) {
        note(directive, "not translated: the pattern is not valid for a path, or is one too many");
    } else {
        buf_printf(out, "path = %.*s\n", STR_ARGS(buf_str(&written)));
        if (refresh->least > 0 || refresh->most == 0)
            buf_printf(out, "%s = %" PRIu64 "min\n",
                       refresh->overrides && refresh->least > 0 ? "ttl" : "default_ttl",
                       refresh->least);
        if (refresh->ignores_reload)
            buf_add(out, STR("immutable = yes\n"));
        if (!str_ends_with(refresh->pattern, STR("$")) ||
            memmem(pattern.ptr, pattern.len, "\\?", 2))
            note(directive, "translated, but it now sees the path alone, without host or query");
        if (refresh->least < refresh->most)
            note(directive, "only MIN is translated");
    }
    import->is_out_of_memory |= pattern.failed || written.failed;
    buf_free(&pattern);
    buf_free(&written);
}

static void write_final_refresh(struct import *import, struct squid_directive *directive,
                                struct refresh *refresh)
{
    char most[32];
    snprintf(most, sizeof most, "%" PRIu64 "min", refresh->most);
    draft_set(import, directive, "cache.heuristic_max", str_of(most));
    import->has_final_refresh = true;
    note(directive, "MAX is translated, but the percentage has no counterpart");
    refresh->pattern = STR("^/.*$");
    refresh->most = refresh->least;
    if (refresh->least > 0)
        write_refresh(import, directive, refresh);
}

void caching_add_refresh(struct import *import, struct squid_directive *directive)
{
    struct refresh refresh;
    if (!read_refresh(&refresh, directive))
        note(directive, "it is not understood");
    else if (import->has_final_refresh)
        note(directive, "an earlier pattern matches every URL");
    else if (text_is_among(refresh.pattern, ". .*"))
        write_final_refresh(import, directive, &refresh);
    else if (refresh.pattern.ptr[0] == '^' ||
             memmem(refresh.pattern.ptr, refresh.pattern.len, "://", 3))
        note(directive, "a rule's pattern sees no scheme or host");
    else
        write_refresh(import, directive, &refresh);
}

void caching_add_bypass(struct import *import, struct squid_directive *directive)
{
    if (!access_add_line(import, directive, LIST_CACHE, directive->arguments))
        note(directive, "it is not understood, or is past a limit");
}

void caching_settle(struct import *import)
{
    struct region uncached = access_denied(import, LIST_CACHE, HOPEFUL);
    bool is_whole = !uncached.failed;
    for (size_t i = uncached.count; i-- > 0;)
        is_whole &= draft_add_rule(import, "bypass", &uncached.boxes[i], &import->everything);
    if (!is_whole)
        draft_warn(import, "The cache lines would need too many rules, so more is cached.");
    region_free(&uncached);
}

void caching_add_direct(struct import *import, struct squid_directive *directive)
{
    struct str words = directive->arguments;
    bool allows = text_is_among(source_word(&words), "allow");
    const struct acl *acl = acl_find(import, source_word(&words));
    if (!allows || !acl || source_word(&words).len > 0 || acl->kind != ACL_DOMAIN ||
        acl->host_files.len > 0 || import->has_direct_exception) {
        note(directive, "only `allow` for hosts that are listed in place, before any `deny`, has a "
                        "counterpart");
        import->has_direct_exception |= !allows;
        return;
    }
    for (struct str rest = buf_str(&acl->values); rest.len > 0;)
        draft_set(import, directive, "origin.no_proxy", str_cut(&rest, '\n'));
}
