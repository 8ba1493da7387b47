/* The file of passwords, and the clients that Squid never asks for one. */
#include "proxy/client/auth.h"
#include "proxy/config/text.h"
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

static bool is_password_file(struct str path)
{
    struct buf terminated = {0}, errors = {0};
    buf_add(&terminated, path);
    struct auth *auth = buf_terminated(&terminated) ? auth_load(terminated.ptr, &errors) : NULL;
    bool is_valid = auth != NULL;
    auth_free(auth);
    buf_free(&terminated);
    buf_free(&errors);
    return is_valid;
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
    else if (!is_password_file(path))
        note(directive, "its password file can't be read, or has hashes that are not supported");
    else
        import->needs_password = draft_set(import, directive, "proxy.auth_file", path);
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
