/*
 * Squid's http_access: the first line whose ACLs all match decides, and with no such line the
 * opposite of the last one does. Requests are judged here by source, port and kind alone, so an ACL
 * may only "maybe" match. Such a line is believed if it denies, and passed over if it allows.
 */
#include "proxy/client/auth.h"
#include "proxy/config/text.h"
#include "proxy/tools/import_squid/import.h"

void access_add_clause(struct import *import, struct squid_directive *directive)
{
    struct str rest = directive->arguments, verb = source_word(&rest), word;
    struct clause clause = {.directive = directive, .allows = text_is_among(verb, "allow")};
    bool is_understood =
        text_is_among(verb, "allow deny") && import->clause_count < IMPORT_CLAUSES_MAX;
    while (is_understood && source_next_word(&rest, &word)) {
        bool is_negated = word.ptr[0] == '!';
        struct acl *acl = acl_find(import, str_skip(word, is_negated));
        if (!acl)
            note(directive, "no ACL is named \"%.*s\"", EXCERPT(str_skip(word, is_negated)));
        is_understood = acl && clause.term_count < CLAUSE_TERMS_MAX;
        if (is_understood)
            clause.terms[clause.term_count++] = (struct term){acl, is_negated};
    }
    if (is_understood && clause.term_count > 0)
        import->clauses[import->clause_count++] = clause;
    else
        note_fatal(import, directive, "it is not understood, or is past a limit");
}

static bool wants_password(const struct import *import)
{
    for (size_t i = 0; i < import->clause_count; i++) {
        for (size_t t = 0; t < import->clauses[i].term_count; t++) {
            if (import->clauses[i].terms[t].acl->kind == ACL_USER)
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
void access_add_password_file(struct import *import, struct squid_directive *directive)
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
    else if ((import->needs_password = draft_set(import, directive, "proxy.auth_file", path)))
        note(directive, "translated, but now every client needs a password");
}

/* A directive that can refuse or divert requests, unless it is set to do nothing. */
void access_check_filter(struct import *import, struct squid_directive *directive)
{
    struct str rest = directive->arguments, first = source_word(&rest);
    bool is_for_all = text_is_among(source_word(&rest), "all") && source_word(&rest).len == 0;
    bool lets_pass = text_is_among(directive->name, "http_reply_access miss_access "
                                                    "adapted_http_access http_access2");
    bool is_idle = (is_for_all && text_is_among(first, lets_pass ? "allow" : "deny splice")) ||
                   text_is_among(first, "0 none off");
    if (is_idle)
        note(directive, "it has no counterpart, and restricts nothing");
    else
        note_fatal(import, directive, "this restriction has no counterpart");
}

/* Whether a request's source, port and kind may not be enough to tell if the ACL matches. */
static bool is_vague(const struct import *import, const struct acl *acl)
{
    if (acl->is_required)
        return false;
    if (acl->is_partial)
        return true;
    switch (acl->kind) {
    case ACL_METHOD:
        return acl->has_other_methods;
    case ACL_DOMAIN:
        return acl->has_values && !acl->is_blocked;
    case ACL_USER:
        return !import->needs_password || !acl->has_every_user;
    case ACL_GUARDED: /* behind a parent, names are not resolved here */
        return draft_has(import, "origin.parent");
    case ACL_OPAQUE:
        return acl->has_values;
    default:
        return acl->kind == ACL_ARBITRARY;
    }
}

static bool has_hosts(const struct acl *acl)
{
    return acl->kind == ACL_DOMAIN && (acl->hosts.len > 0 || acl->host_files.len > 0);
}

/* Hosts that stand in a request's way become a rule, which can only be for every client. */
static void block_hosts(struct import *import, const struct clause *clause)
{
    for (const struct term *term = clause->terms; term < clause->terms + clause->term_count;
         term++) {
        struct acl *acl = term->acl;
        if (!has_hosts(acl) || term->is_negated != clause->allows)
            continue;
        if (!acl->is_blocked && draft_open_rule(import, &import->rules, "deny", acl)) {
            buf_add(&import->rules, STR("action = deny\n"));
            acl->is_blocked = true;
        }
        note(clause->directive,
             "the hosts of %.*s are denied to every client, by name: "
             "an IP address in a URL is not looked up",
             STR_ARGS(acl->name));
    }
}

/* Whether a request fares better with this line if its host is on the term's list. */
static bool is_host_limit(const struct clause *clause, const struct term *term)
{
    return has_hosts(term->acl) && term->is_negated != clause->allows && !term->acl->is_blocked;
}

size_t access_find_host_limits(const struct import *import,
                               struct acl *limits[IMPORT_HOST_LIMITS_MAX])
{
    size_t count = 0;
    for (const struct clause *clause = import->clauses;
         clause < import->clauses + import->clause_count; clause++) {
        for (size_t i = 0; i < clause->term_count && count < IMPORT_HOST_LIMITS_MAX; i++) {
            struct acl *acl = clause->terms[i].acl;
            bool is_new = is_host_limit(clause, &clause->terms[i]) && !acl->is_widened;
            for (size_t known = 0; known < count; known++)
                is_new &= limits[known] != acl;
            if (is_new)
                limits[count++] = acl;
        }
    }
    return count;
}

void access_require(struct acl *limit, bool is_required)
{
    limit->is_required = is_required;
    limit->truth = is_required ? YES : MAYBE;
}

static void note_host_limits(const struct clause *clause)
{
    for (size_t i = 0; i < clause->term_count; i++) {
        const struct acl *acl = clause->terms[i].acl;
        if (acl->is_required)
            note(clause->directive, "every client is limited to the hosts of %.*s, by name",
                 STR_ARGS(acl->name));
        else if (acl->is_widened && is_host_limit(clause, &clause->terms[i]))
            note(clause->directive,
                 "%.*s has a *, a final dot or an IPv6 address, which would allow more here",
                 STR_ARGS(acl->name));
    }
}

static void note_doubts(const struct import *import, const struct clause *clause)
{
    const char *outcome = clause->allows ? "it allows only what is certain without that"
                                         : "all that it might match is denied";
    if (clause->directive->is_conditional)
        note(clause->directive, "conditions are not evaluated, so %s", outcome);
    for (size_t i = 0; i < clause->term_count; i++) {
        const struct acl *acl = clause->terms[i].acl;
        bool may_refuse =
            acl->kind == ACL_ARBITRARY || (acl->kind == ACL_USER && !import->needs_password);
        if (is_vague(import, acl))
            note(clause->directive, "%.*s can't be expressed, so %s", STR_ARGS(acl->name),
                 may_refuse ? "all that gets as far as that is denied" : outcome);
    }
}

void access_settle(struct import *import)
{
    for (size_t i = 0; i < import->clause_count; i++)
        block_hosts(import, &import->clauses[i]);
    /* What the rest of the ACLs say is the same for every source and port. */
    for (struct acl *acl = import->acls; acl < import->acls + import->acl_count; acl++)
        acl->truth = is_vague(import, acl) ? MAYBE : acl->kind == ACL_USER ? YES : NO;
}

void access_explain(struct import *import)
{
    for (size_t i = 0; i < import->clause_count; i++) {
        note_host_limits(&import->clauses[i]);
        note_doubts(import, &import->clauses[i]);
    }
}

void access_suppose(struct import *import, enum acl_kind kind, point at)
{
    for (struct acl *acl = import->acls; acl < import->acls + import->acl_count; acl++) {
        if (acl->kind == kind)
            acl->truth = acl->is_partial ? MAYBE : NO;
    }
    for (size_t i = 0; i < import->interval_count; i++) {
        if (import->intervals[i].acl->kind == kind &&
            interval_has(import->intervals[i].interval, at))
            import->intervals[i].acl->truth = YES;
    }
}

static enum truth truth_of(const struct term *term, bool is_connect, bool is_loopback)
{
    const struct acl *acl = term->acl;
    enum truth truth = acl->truth;
    if (acl->kind == ACL_METHOD && is_connect)
        truth = acl->has_connect ? YES : acl->is_partial ? MAYBE : NO;
    else if (acl->kind == ACL_GUARDED && is_loopback)
        truth = MAYBE;
    return term->is_negated ? (enum truth)(YES - truth) : truth;
}

bool access_is_certain(const struct import *import, bool is_connect, bool is_loopback)
{
    bool default_allows = false;
    for (const struct clause *clause = import->clauses;
         clause < import->clauses + import->clause_count; clause++) {
        bool is_conditional = clause->directive->is_conditional;
        enum truth match = is_conditional ? MAYBE : YES;
        for (size_t i = 0; i < clause->term_count && match != NO; i++) {
            enum acl_kind kind = clause->terms[i].acl->kind;
            if (kind == ACL_ARBITRARY || (kind == ACL_USER && !import->needs_password))
                return false;
            enum truth truth = truth_of(&clause->terms[i], is_connect, is_loopback);
            match = truth < match ? truth : match;
        }
        if (clause->allows ? match == YES : match != NO)
            return clause->allows;
        default_allows = !clause->allows && (default_allows || !is_conditional);
    }
    return default_allows;
}
