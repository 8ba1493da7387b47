#include "proxy/tools/import_squid/squid.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "proxy/config/text.h"
#include "proxy/tools/import_squid/import.h"

#define SECRET_DIRECTIVES                                                                          \
    "auth_param cache_peer cachemgr_passwd external_acl_type request_header_add "                  \
    "request_header_replace"

/* A stage needs what the earlier ones have found, wherever its lines stand in the file. */
enum stage {
    CLAUSES,
    PASSWORDS,
    SETTINGS,
    ROUTES,
    STAGES
};

static void skip(struct import *import, struct squid_directive *directive)
{
    (void)import, (void)directive;
}

static bool limits_parent(const struct squid_directive *directive)
{
    struct str rest = directive->arguments;
    source_word(&rest);
    return text_is_among(directive->name, "cache_peer_access cache_peer_domain") &&
           !(text_is_among(source_word(&rest), "allow") && text_is_among(str_trim(rest), "all"));
}

static bool has_parent_for_all(const struct import *import)
{
    for (size_t i = 0; i < import->directive_count; i++) {
        if (limits_parent(&import->directives[i]))
            return false;
    }
    return draft_has(import, "origin.parent");
}

/* Squid fails a request that may not go directly, and that no parent takes. */
static void check_never_direct(struct import *import, struct squid_directive *directive)
{
    struct str rest = directive->arguments;
    if (!text_is_among(source_word(&rest), "allow"))
        note(directive, "everything but origin.no_proxy goes through the parent");
    else if (!has_parent_for_all(import))
        note_fatal(import, directive, "there is no parent that takes every request");
}

static void check_parent_access(struct import *import, struct squid_directive *directive)
{
    if (!draft_has(import, "origin.parent"))
        note(directive, "there is no parent");
    else if (limits_parent(directive))
        note(directive,
             "not translated: the parent gets every request but those for origin.no_proxy");
}

static const struct translator {
    const char *directives;
    enum stage stage;
    directive_fn *run;
    bool minds_conditions; /* it is called for a conditional line too */
} translators[] = {
    {"acl include delay_pools", CLAUSES, skip, true},
    {"http_access", CLAUSES, access_add_http, true},
    {"ssl_bump", CLAUSES, bump_add_line, true},
    {"adaptation_access adapted_http_access follow_x_forwarded_for http_access2 http_reply_access "
     "icap_access miss_access redirect_program reply_body_max_size request_body_max_size "
     "url_rewrite_program",
     CLAUSES, access_check_filter, true},
    {"delay_class", CLAUSES, pools_add_class, false},
    {"delay_access", CLAUSES, pools_add_access, true},
    {"auth_param", PASSWORDS, passwords_add_file, false},
    {"http_port", SETTINGS, plain_add_port, false},
    {"cache_dir", SETTINGS, plain_add_disk, false},
    {"cache_peer", SETTINGS, plain_add_parent, false},
    {"access_log cache_access_log", SETTINGS, plain_add_log, false},
    {"refresh_pattern", SETTINGS, caching_add_refresh, false},
    {"cache no_cache", SETTINGS, caching_add_bypass, false},
    {"maximum_object_size", SETTINGS, plain_add_size_limit, false},
    {"forwarded_for", SETTINGS, plain_add_forwarded_for, false},
    {"tcp_outgoing_address", SETTINGS, plain_add_source_address, false},
    {"delay_parameters", SETTINGS, pools_add_parameters, false},
    {"always_direct", ROUTES, caching_add_direct, false},
    {"cache_peer_access cache_peer_domain", ROUTES, check_parent_access, false},
    {"never_direct", ROUTES, check_never_direct, true},
};

static void translate_other(struct import *import, struct squid_directive *directive)
{
    if (!plain_translate(import, directive))
        note(directive, "it has no counterpart");
}

static const struct translator *translator_of(const struct squid_directive *directive)
{
    static const struct translator other = {"", SETTINGS, translate_other, false};
    for (size_t i = 0; i < COUNT_OF(translators); i++) {
        if (text_is_among(directive->name, translators[i].directives))
            return &translators[i];
    }
    return &other;
}

static void run_stage(struct import *import, enum stage stage)
{
    for (size_t i = 0; i < import->directive_count; i++) {
        struct squid_directive *directive = &import->directives[i];
        const struct translator *translator = translator_of(directive);
        if (translator->stage != stage)
            continue;
        if (directive->is_conditional && !translator->minds_conditions)
            note(directive, "conditions are not evaluated");
        else
            translator->run(import, directive);
    }
}

static void write_note(struct buf *out, const struct squid_directive *directive)
{
    bool may_be_secret = text_is_among(directive->name, SECRET_DIRECTIVES);
    struct str text = str_of(directive->text),
               shown = may_be_secret ? directive->name : str_take(text, 100);
    buf_add_printable(out, str_of(directive->place.file), false);
    buf_printf(out, ":%u:", directive->place.line);
    for (struct str rest = shown, word; source_next_word(&rest, &word);) {
        buf_add_char(out, ' ');
        buf_add_printable(out, word, false);
    }
    buf_add(out, shown.len < text.len ? STR(" ...: ") : STR(": "));
    buf_add_printable(out, buf_str(&directive->note), false);
    buf_add_char(out, '\n');
}

static void write_comments(struct buf *out, const struct buf *lines)
{
    for (struct str rest = buf_str(lines); rest.len > 0;) {
        struct str line = str_cut(&rest, '\n');
        buf_printf(out, "# %.*s\n", STR_ARGS(line));
    }
}

static void write_translation(struct import *import, struct translation *translation)
{
    struct buf *notes = &translation->notes, *out = &translation->settings;
    translation->is_closed = !draft_has(import, "proxy.allow");
    if (translation->is_closed) {
        draft_set(import, NULL, "proxy.allow", STR("off"));
        draft_warn(import, "No client is allowed. Read the notes, then set proxy.allow.");
    }
    for (size_t i = 0; i < import->directive_count; i++) {
        notes->failed |= import->directives[i].note.failed;
        if (import->directives[i].note.len > 0)
            write_note(notes, &import->directives[i]);
    }
    buf_add(notes, buf_str(&import->warnings));

    buf_add(out, STR("# Translated from Squid's settings.\n"));
    write_comments(out, &import->warnings);
    draft_write(import, out);
    if (notes->len > 0)
        buf_add(out, STR("\n# Not translated, or not exactly:\n"));
    write_comments(out, notes);
    import->is_out_of_memory |= out->failed || notes->failed || import->warnings.failed;
}

/* Values that are right alone can still clash, or be too many. */
static bool can_be_loaded(const struct buf *text, struct buf *errors)
{
    char path[64];
    int fd = memfd_create("translation", MFD_CLOEXEC);
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    struct config *config = fd >= 0 && write(fd, text->ptr, text->len) == (ssize_t)text->len
                                ? config_load(path, NULL, 0, errors)
                                : NULL;
    bool is_valid = config != NULL;
    if (!is_valid)
        buf_add(errors, STR("the translation would not be valid, so there is none\n"));
    config_free(config);
    if (fd >= 0)
        close(fd);
    return is_valid;
}

static void import_free(struct import *import)
{
    for (size_t i = 0; i < import->directive_count; i++) {
        free(import->directives[i].text);
        buf_free(&import->directives[i].note);
    }
    for (size_t i = 0; i < import->file_count; i++)
        free(import->files[i]);
    for (size_t i = 0; i < import->acl_count; i++) {
        buf_free(&import->acls[i].values);
        domains_free(import->acls[i].hosts);
        buf_free(&import->acls[i].host_files);
    }
    for (size_t i = 0; i < setting_count; i++)
        buf_free(&import->values[i]);
    buf_free(&import->rules);
    buf_free(&import->refresh_rules);
    buf_free(&import->decrypt_rules);
    buf_free(&import->limits);
    buf_free(&import->warnings);
    for (enum request_axis axis = 0; axis < AXES; axis++)
        buf_free(&import->names[axis]);
    config_free(import->scratch);
    free(import->directives);
    free(import);
}

static const char *translate(struct import *import, const char *path,
                             struct translation *translation)
{
    import->scratch = calloc(1, sizeof *import->scratch);
    const char *problem = import->scratch ? source_read(import, path) : "out of memory";
    if (problem)
        return problem;
    acls_read(import);
    for (enum stage stage = CLAUSES; stage < STAGES; stage++)
        run_stage(import, stage);
    plain_check_ports(import);
    access_explain(import);
    allowed_write(import);
    caching_settle(import);
    pools_settle(import);
    plain_settle(import);
    write_translation(import, translation);
    return import->is_out_of_memory ? "out of memory" : NULL;
}

bool squid_translate(const char *path, struct translation *translation, struct buf *errors)
{
    struct import *import = calloc(1, sizeof *import);
    const char *problem = import ? translate(import, path, translation) : "out of memory";
    if (problem) {
        buf_add_printable(errors, str_of(path), false);
        buf_printf(errors, ": %s\n", problem);
    }
    if (import)
        import_free(import);
    return !problem && can_be_loaded(&translation->settings, errors);
}

void translation_free(struct translation *translation)
{
    buf_free(&translation->settings);
    buf_free(&translation->notes);
}
