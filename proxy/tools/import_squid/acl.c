/* Squid's named ACLs. What is not understood of one makes it vaguer, and never narrower. */
#include <stdlib.h>

#include "proxy/config/text.h"
#include "proxy/config/types.h"
#include "proxy/rules/rule.h"
#include "proxy/tools/import_squid/import.h"

/* Any other type may run a helper or hide a proxy_auth, and is arbitrary. */
static const struct {
    const char *types;
    enum acl_kind kind;
} kinds[] = {
    {"src", ACL_SOURCE},
    {"port", ACL_PORT},
    {"method", ACL_METHOD},
    {"dstdomain", ACL_DOMAIN},
    {"proxy_auth", ACL_USER},
    {"arp browser dst dstdom_regex eui64 localip localport maxconn myip myport myportname proto "
     "random referer_regex req_header req_mime_type srcdom_regex srcdomain time url_regex "
     "urllogin urlpath_regex",
     ACL_OPAQUE},
};

/* Older files define those that have no values here themselves, with `usual` values. */
static const struct built_in {
    const char *name;
    enum acl_kind kind;
    const char *values, *usual;
} built_ins[] = {
    {"all", ACL_SOURCE, "all", ""},
    {"localhost", ACL_SOURCE, "127.0.0.1 ::1", ""},
    {"CONNECT", ACL_METHOD, "CONNECT", ""},
    {"manager", ACL_NEVER, "",
     "proto url_regex -i +i cache_object ^cache_object:// /squid-internal-mgr/"},
    {"to_localhost", ACL_GUARDED, "", "dst 127.0.0.0/8 0.0.0.0/32 ::1 ::1/128 ::/128"},
    {"to_linklocal", ACL_GUARDED, "", "dst 169.254.0.0/16 fe80::/10"},
};

struct acl *acl_find(struct import *import, struct str name)
{
    for (size_t i = 0; i < import->acl_count; i++) {
        if (str_equal_nocase(import->acls[i].name, name))
            return &import->acls[i];
    }
    return NULL;
}

static bool add_span(struct import *import, struct acl *acl, struct str value)
{
    struct interval interval;
    if (import->interval_count == IMPORT_INTERVALS_MAX ||
        !(acl->kind == ACL_PORT ? interval_read_ports : interval_read_addresses)(&interval, value))
        return false;
    import->intervals[import->interval_count++] = (struct acl_span){acl, interval};
    return true;
}

/* Squid compares text: it knows no wildcard, and no second spelling of a name or an address. */
static bool is_wider_here(struct str host)
{
    return str_contains(host, '*') || str_contains(host, ':') || str_ends_with(host, STR("."));
}

static bool add_host(struct acl *acl, struct str value)
{
    struct domain domain;
    if (domain_parse(&domain, value))
        return false;
    domain_write(&acl->hosts, &domain);
    /* Alone on a line, these would mean no hosts at all. */
    bool needs_dot = text_is_among((struct str){domain.name, domain.len}, OFF_WORDS);
    buf_add(&acl->hosts, needs_dot ? STR(".\n") : STR("\n"));
    acl->is_widened |= is_wider_here(value);
    return true;
}

/* Returns whether it is understood. PURGE is left out, since the result lets nobody use it. */
static bool add_value(struct import *import, struct acl *acl, struct str value)
{
    acl->has_values = true;
    switch (acl->kind) {
    case ACL_SOURCE:
    case ACL_PORT:
        return add_span(import, acl, value);
    case ACL_DOMAIN:
        return add_host(acl, value);
    case ACL_METHOD:
        acl->has_connect |= text_is_among(value, "CONNECT");
        acl->has_other_methods |= !text_is_among(value, "CONNECT PURGE");
        return true;
    case ACL_USER:
        acl->has_every_user |= str_equal(value, STR("REQUIRED"));
        return true;
    default:
        return true;
    }
}

static void take_value(struct import *import, struct squid_directive *directive, struct acl *acl,
                       struct str value)
{
    if (add_value(import, acl, value))
        return;
    if (!acl->is_partial || directive->note.len == 0)
        note(directive, "\"%.*s\" is not understood, or is one value too many", EXCERPT(value));
    acl->is_partial = true;
}

static bool next_value_line(struct str *rest, struct str *line)
{
    while (text_next_line(rest, line)) {
        if (line->len > 0 && line->ptr[0] != '#')
            return true;
    }
    return false;
}

/* A plain list of hosts stays in its file, where whatever updates it can go on doing so. */
static bool adopt_host_file(struct acl *acl, const char *path, struct str rest)
{
    struct domain domain;
    bool is_empty = true;
    for (struct str line; next_value_line(&rest, &line); is_empty = false) {
        if (domain_parse(&domain, line))
            return false;
        acl->is_widened |= is_wider_here(line);
    }
    char *whole =
        is_empty || acl->host_file_count == RULE_HOST_FILES_MAX ? NULL : realpath(path, NULL);
    bool is_adopted = whole && !text_has_control(str_of(whole));
    if (is_adopted) {
        text_write_value(&acl->host_files, str_of(whole));
        buf_add_char(&acl->host_files, '\n');
        acl->host_file_count++;
        acl->has_values = true;
    }
    free(whole);
    return is_adopted;
}

static void take_lines(struct import *import, struct squid_directive *directive, struct acl *acl,
                       struct str rest)
{
    for (struct str line; next_value_line(&rest, &line);) {
        struct str more = line, first = source_word(&more), second = source_word(&more);
        take_value(import, directive, acl, second.len == 0 || second.ptr[0] == '#' ? first : line);
    }
}

static void take_file(struct import *import, struct squid_directive *directive, struct acl *acl,
                      struct str quoted)
{
    struct buf path = {0}, text = {0};
    const char *problem = text_take_quoted(&quoted, &path) && buf_terminated(&path)
                              ? text_read(&text, path.ptr, IMPORT_FILE_MEBIBYTES_MAX)
                              : "the closing quote is missing";
    if (problem) {
        note(directive, "its file can't be read: %s", problem);
        acl->is_partial = true;
    } else if (acl->kind != ACL_DOMAIN || !adopt_host_file(acl, path.ptr, buf_str(&text))) {
        take_lines(import, directive, acl, buf_str(&text));
    }
    buf_free(&path);
    buf_free(&text);
}

static void take_values(struct import *import, struct squid_directive *directive, struct acl *acl,
                        struct str rest)
{
    for (struct str word; source_next_word(&rest, &word);) {
        if (word.ptr[0] == '"' || word.ptr[0] == '\'')
            take_file(import, directive, acl, word);
        else if (!text_is_among(word, "-i +i -n --"))
            take_value(import, directive, acl, word);
    }
}

static enum acl_kind kind_of(struct str type)
{
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        if (text_is_among(type, kinds[i].types))
            return kinds[i].kind;
    }
    return ACL_ARBITRARY;
}

static bool restates_built_in(const struct import *import, const struct acl *acl, struct str rest)
{
    size_t index = (size_t)(acl - import->acls);
    bool is_usual = index < COUNT_OF(built_ins);
    for (struct str word; is_usual && source_next_word(&rest, &word);)
        is_usual = text_is_among(word, built_ins[index].usual);
    return is_usual;
}

static void define(struct import *import, struct squid_directive *directive)
{
    struct str rest = directive->arguments, name = source_word(&rest), definition = rest;
    enum acl_kind kind = kind_of(source_word(&rest));
    struct acl *acl = acl_find(import, name);
    if (acl && restates_built_in(import, acl, definition))
        return;
    if (!acl && import->acl_count == IMPORT_ACLS_MAX) {
        note_fatal(import, directive, "there are too many ACLs");
        return;
    }
    if (!acl)
        *(acl = &import->acls[import->acl_count++]) = (struct acl){.name = name, .kind = kind};
    if (acl->kind != kind) {
        note(directive, "the name has another type already");
        acl->kind = ACL_ARBITRARY;
    } else if (directive->is_conditional) {
        note(directive, "conditions are not evaluated");
        acl->is_partial = true;
    } else {
        take_values(import, directive, acl, rest);
        if (kind == ACL_ARBITRARY || (kind == ACL_OPAQUE && acl->has_values))
            note(directive, "this type of ACL has no counterpart");
    }
}

void acls_read(struct import *import)
{
    for (const struct built_in *known = built_ins; known < built_ins + COUNT_OF(built_ins);
         known++) {
        struct acl *acl = &import->acls[import->acl_count++];
        *acl = (struct acl){.name = str_of(known->name), .kind = known->kind, .has_values = true};
        for (struct str rest = str_of(known->values), word; source_next_word(&rest, &word);)
            add_value(import, acl, word);
    }
    for (size_t i = 0; i < import->directive_count; i++) {
        if (text_is_among(import->directives[i].name, "acl"))
            define(import, &import->directives[i]);
    }
}
