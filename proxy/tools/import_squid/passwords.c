/* The file of passwords, and the clients that Squid never asks for one. */
#include "proxy/client/htpasswd.h"
#include "proxy/config/text.h"
#include "proxy/rules/conditions.h"
#include "proxy/tools/import_squid/import.h"

static bool wants_password(const struct import *import)
{
    for (size_t i = 0; i < import->clause_count; i++) {
        for (size_t t = 0; t < import->clauses[i].term_count; t++) {
            if (import->clauses[i].terms[t].acl->kind == ACL_USER &&
                import->clauses[i].list == LIST_HTTP)
                return true;
        }
    }
    return false;
}

/* Squid puts a login in lower case before its helper looks for it, and so never finds these. */
static void deny_capitals(struct import *import, struct squid_directive *directive,
                          const struct htpasswd *file)
{
    struct buf names = {0};
    bool are_plain = true;
    for (const struct htpasswd_user *user = file->users; user < file->users + file->count; user++) {
        if (acl_has_capitals(user->name)) {
            are_plain &= acl_is_plain_login(user->name);
            buf_printf(&names, "%.*s\n", STR_ARGS(user->name));
        }
    }
    import->is_out_of_memory |= names.failed;
    if (!are_plain || names.len >= NAMES_BYTES_MAX) {
        note_fatal(import, directive,
                   "Squid lets in no user whose name has a capital, and a rule can't list them");
    } else if (names.len > 0 && draft_open_rule(import, &import->rules, "deny-login")) {
        draft_write_key(&import->rules, "user", &names);
        buf_add(&import->rules, STR("action = deny\n"));
        note(directive, "Squid lets in no user whose name has a capital, so the deny-login rule "
                        "refuses them: delete it to allow them");
    }
    buf_free(&names);
}

static void adopt_file(struct import *import, struct squid_directive *directive, struct str path)
{
    struct buf terminated = {0}, errors = {0};
    struct htpasswd file = {0};
    buf_add(&terminated, path);
    if (buf_terminated(&terminated) && htpasswd_load(&file, terminated.ptr, &errors)) {
        import->needs_password = draft_set(import, directive, "proxy.auth_file", path);
    } else {
        struct str rest = buf_str(&errors), problem = str_cut(&rest, '\n');
        note(directive, "its password file can't be used: %.*s", STR_ARGS(problem));
    }
    if (import->needs_password && import->may_lower_case)
        deny_capitals(import, directive, &file);
    htpasswd_free(&file);
    buf_free(&terminated);
    buf_free(&errors);
}

/* It needs the clauses, since Squid asks for a password only where one of them does. */
void passwords_add_file(struct import *import, struct squid_directive *directive)
{
    struct str rest = directive->arguments;
    bool is_basic = text_is_among(source_word(&rest), "basic");
    bool is_program = text_is_among(source_word(&rest), "program");
    bool is_ncsa = str_ends_with(source_word(&rest), STR("ncsa_auth"));
    struct str path = source_word(&rest);
    if (is_basic && is_program && import->needs_password)
        note_fatal(import, directive, "there are two ways to check passwords");
    else if (!is_basic || !is_program || !is_ncsa)
        note(directive, "only the password file of basic_ncsa_auth has a counterpart");
    else if (!wants_password(import))
        note(directive, "no http_access line asks for a password");
    else
        adopt_file(import, directive, path);
}

void passwords_exempt(struct import *import, const struct set *clients)
{
    struct region challenged = access_challenged(import);
    struct region anonymous = access_allowed(import, LIST_HTTP, WITHOUT_LOGIN);
    struct set exempt = challenged.failed ? (struct set){0} : *clients, losers = {0};
    for (size_t i = 0; i < challenged.count; i++)
        set_subtract(&exempt, &challenged.boxes[i].cells[AXIS_SOURCE]);
    for (size_t i = 0; i < anonymous.count; i++)
        set_unite(&losers, &anonymous.boxes[i].cells[AXIS_SOURCE]);
    set_subtract(&losers, &exempt);
    allowed_set_networks(import, "proxy.auth_exempt", &exempt);
    allowed_warn(import, &losers,
                 "Squid asked these clients for a password for some requests. Now all need one");
    region_free(&challenged);
    region_free(&anonymous);
}
