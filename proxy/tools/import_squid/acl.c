/* Squid's named ACLs. What is not understood of one makes it vaguer, and never narrower. */
#include <stdlib.h>

#include "proxy/config/text.h"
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
    {"proxy_auth", ACL_USER},
    {"time", ACL_TIME},
    {"dst dstdomain ssl::server_name", ACL_DOMAIN},
    {"dstdom_regex ssl::server_name_regex", ACL_HOST_PATTERN},
    {"url_regex proto", ACL_URL},
    {"urlpath_regex", ACL_PATH},
    {"at_step", ACL_STEP},
    {"transaction_initiator", ACL_NEVER},
    {"arp browser connections_encrypted dst_as eui64 has localip localport maxconn myip myport "
     "myportname note random referer_regex req_header req_mime_type src_as srcdom_regex srcdomain "
     "tag urllogin",
     ACL_OPAQUE},
};

/* Older files define those that have no values here themselves, with `usual` values. */
static const struct built_in {
    const char *name;
    enum acl_kind kind;
    const char *values, *usual;
} built_ins[] = {
    [ACL_OF_ADDRESSES] = {"", ACL_HOST_PATTERN, "^[0-9.]+$ ^\\[", ""},
    {"all", ACL_SOURCE, "all", ""},
    {"localhost", ACL_SOURCE, "127.0.0.1 ::1", ""},
    {"CONNECT", ACL_METHOD, "CONNECT", ""},
    {"", ACL_METHOD, "GET", ""},
    {"manager", ACL_NEVER, "",
     "proto url_regex -i +i cache_object ^cache_object:// /squid-internal-mgr/"},
    {"to_localhost", ACL_GUARDED, "", "dst 127.0.0.0/8 0.0.0.0/32 ::1 ::1/128 ::/128"},
    {"to_linklocal", ACL_GUARDED, "", "dst 169.254.0.0/16 fe80::/10"},
};

struct acl *acl_find(struct import *import, struct str name)
{
    for (size_t i = 0; i < import->acl_count && name.len > 0; i++) {
        if (str_equal_nocase(import->acls[i].name, name))
            return &import->acls[i];
    }
    return NULL;
}

bool acl_is_list(const struct acl *acl)
{
    return acl->kind >= ACL_DOMAIN && acl->kind <= ACL_PATH &&
           (acl->values.len > 0 || acl->host_files.len > 0);
}

static void mark_partial(struct acl_line *line, struct str value)
{
    if (!line->acl->is_partial || line->directive->note.len == 0)
        note(line->directive, "\"%.*s\" is not understood, or is one value too many",
             EXCERPT(value));
    line->acl->is_partial = true;
}

static void take_value(struct acl_line *line, struct str value)
{
    if (str_equal(value, STR("-i")) || str_equal(value, STR("+i")))
        line->ignores_case = value.ptr[0] == '-';
    else if (!acl_add_value(line, value))
        mark_partial(line, value);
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
        acl->is_widened |= acl_is_wider_here(line);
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

static void take_lines(struct acl_line *line, struct str rest)
{
    for (struct str value; next_value_line(&rest, &value);)
        take_value(line, source_without_comment(value));
}

static void take_file(struct acl_line *line, struct str quoted)
{
    struct acl *acl = line->acl;
    bool has_hosts = acl->kind == ACL_DOMAIN && !text_is_among(line->type, "dst");
    struct buf path = {0}, text = {0};
    const char *problem = text_take_quoted(&quoted, &path) && buf_terminated(&path)
                              ? text_read(&text, path.ptr, IMPORT_FILE_MEBIBYTES_MAX)
                              : "the closing quote is missing";
    if (problem) {
        note(line->directive, "its file can't be read: %s", problem);
        acl->is_partial = true;
    } else if (!has_hosts || !adopt_host_file(acl, path.ptr, buf_str(&text))) {
        take_lines(line, buf_str(&text));
    }
    buf_free(&path);
    buf_free(&text);
}

static void take_values(struct acl_line *line, struct str rest)
{
    struct str values = rest;
    for (struct str word; source_next_word(&rest, &word);) {
        if (word.ptr[0] == '"' || word.ptr[0] == '\'')
            take_file(line, word);
        else if (str_equal(word, STR("-n")))
            line->looks_up = false;
        else if (!str_equal(word, STR("--")))
            take_value(line, word);
    }
    line->acl->is_looked_up |= line->looks_up;
    if (!acl_end_line(line))
        mark_partial(line, values);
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
    struct str type = source_word(&rest);
    enum acl_kind kind = kind_of(type);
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
        bool has_names = kind == ACL_DOMAIN || kind == ACL_HOST_PATTERN;
        struct acl_line line = {import, directive, acl, type,
                                .looks_up = has_names && !text_is_among(type, "dst")};
        take_values(&line, rest);
        if (kind == ACL_ARBITRARY || (kind == ACL_OPAQUE && acl->has_values))
            note(directive, "this type of ACL has no counterpart");
        else if (text_is_among(type, "dst") && acl->has_values)
            note(directive,
                 "it may match any URL, and surely only those with its single addresses");
    }
}

static void read_case_of_logins(struct import *import, const struct squid_directive *directive)
{
    struct str rest = directive->arguments;
    if (!text_is_among(directive->name, "auth_param") ||
        !text_is_among(source_word(&rest), "basic") ||
        !text_is_among(source_word(&rest), "casesensitive"))
        return;
    bool keeps = text_is_among(source_word(&rest), "on enable");
    import->may_keep_case = keeps || (directive->is_conditional && import->may_keep_case);
    import->may_lower_case = !keeps || (directive->is_conditional && import->may_lower_case);
}

void acls_read(struct import *import)
{
    import->may_lower_case = true;
    for (size_t i = 0; i < import->directive_count; i++)
        read_case_of_logins(import, &import->directives[i]);
    for (const struct built_in *known = built_ins; known < built_ins + COUNT_OF(built_ins);
         known++) {
        struct acl *acl = &import->acls[import->acl_count++];
        *acl = (struct acl){.name = str_of(known->name), .kind = known->kind, .has_values = true};
        for (struct str rest = str_of(known->values), word; source_next_word(&rest, &word);)
            acl_add_value(&(struct acl_line){import, .acl = acl}, word);
    }
    for (size_t i = 0; i < import->directive_count; i++) {
        if (text_is_among(import->directives[i].name, "acl"))
            define(import, &import->directives[i]);
    }
    axes_cut(import);
}
