/*
 * Squid's access lists: the first line whose ACLs all match decides, and with no such line the
 * opposite of the last one does. Of an ACL that can't be expressed, only the least and the most
 * that it may match are known. Unless one hopes, a line denies its most and allows its least.
 */
#include "proxy/config/text.h"
#include "proxy/tools/import_squid/import.h"

bool access_add_clause(struct import *import, struct clause clause, struct str terms)
{
    for (struct str word; source_next_word(&terms, &word);) {
        bool is_negated = word.ptr[0] == '!';
        struct acl *acl = acl_find(import, str_skip(word, is_negated));
        if (!acl)
            note(clause.directive, "no ACL is named \"%.*s\"", EXCERPT(str_skip(word, is_negated)));
        if (!acl || clause.term_count == CLAUSE_TERMS_MAX)
            return false;
        clause.terms[clause.term_count++] = (struct term){acl, is_negated};
    }
    if (clause.term_count == 0 || import->clause_count == IMPORT_CLAUSES_MAX)
        return false;
    import->clauses[import->clause_count++] = clause;
    return true;
}

bool access_add_line(struct import *import, struct squid_directive *directive, unsigned list,
                     struct str rest)
{
    struct str verb = source_word(&rest);
    struct clause clause = {directive, list, .allows = text_is_among(verb, "allow")};
    return text_is_among(verb, "allow deny") && access_add_clause(import, clause, rest);
}

void access_add_http(struct import *import, struct squid_directive *directive)
{
    if (!access_add_line(import, directive, LIST_HTTP, directive->arguments))
        note_fatal(import, directive, "it is not understood, or is past a limit");
}

/* A directive that can refuse or divert requests, unless it is set to do nothing. */
void access_check_filter(struct import *import, struct squid_directive *directive)
{
    struct str rest = directive->arguments, first = source_word(&rest);
    bool is_for_all = text_is_among(source_word(&rest), "all") && source_word(&rest).len == 0;
    bool lets_pass = text_is_among(directive->name, "http_reply_access miss_access "
                                                    "adapted_http_access http_access2");
    bool is_idle = (is_for_all && text_is_among(first, lets_pass ? "allow" : "deny")) ||
                   text_is_among(first, "0 none off");
    if (is_idle)
        note(directive, "it has no counterpart, and restricts nothing");
    else
        note_fatal(import, directive, "this restriction has no counterpart");
}

/* Whether Squid may refuse a request just for getting as far as this ACL. */
static bool may_refuse(const struct import *import, const struct acl *acl, enum outlook outlook)
{
    return acl->kind == ACL_ARBITRARY ||
           (acl->kind == ACL_USER && (outlook == WITHOUT_LOGIN || !import->needs_password));
}

/* Behind a parent, names are not resolved here, and so the guard sees no address. */
static bool is_opaque(const struct import *import, const struct acl *acl)
{
    return may_refuse(import, acl, CAUTIOUS) || acl->kind == ACL_STEP ||
           (acl->kind == ACL_OPAQUE && acl->has_values) ||
           (acl->kind == ACL_GUARDED && draft_has(import, "origin.parent"));
}

static void narrow_axis(struct box *box, enum request_axis axis, const struct set *cells,
                        bool is_negated)
{
    (is_negated ? set_subtract : set_intersect)(&box->cells[axis], cells);
}

/* Keeps the most or the least of the box that the term may match. */
static void narrow(struct box *box, const struct import *import, struct term term,
                   enum outlook outlook, bool keeps_most)
{
    const struct acl *acl = term.acl;
    const struct set *anybody = &import->everything.cells[AXIS_SOURCE], nobody = {0};
    bool takes_most = keeps_most != term.is_negated, is_unknown = is_opaque(import, acl);
    bool has_any_name = outlook == BY_ADDRESS && acl->is_looked_up && acl_is_list(acl);
    if (takes_most && (is_unknown || acl->is_partial || has_any_name))
        narrow_axis(box, AXIS_SOURCE, anybody, term.is_negated);
    else if (takes_most && acl->kind == ACL_GUARDED)
        narrow_axis(box, AXIS_SOURCE, &import->loopback, term.is_negated);
    else if (!is_unknown && acl->kind < ACL_DOMAIN)
        narrow_axis(box, (enum request_axis)acl->kind, &acl->cells, term.is_negated);
    else if (acl_is_list(acl) && (takes_most || !acl->is_widened))
        set_add(term.is_negated ? &box->off : &box->on, (size_t)(acl - import->acls));
    else
        narrow_axis(box, AXIS_SOURCE, &nobody, term.is_negated);
}

/* What the first terms of a line match. */
static struct box box_of(const struct import *import, const struct clause *clause, size_t count,
                         enum outlook outlook, bool keeps_most)
{
    struct box box = import->everything;
    box.directive = clause->directive;
    for (size_t i = 0; i < count; i++)
        narrow(&box, import, clause->terms[i], outlook, keeps_most);
    return keeps_most || !clause->directive->is_conditional ? box : (struct box){0};
}

static size_t terms_before_refusal(const struct import *import, const struct clause *clause,
                                   enum outlook outlook)
{
    size_t count = 0;
    while (count < clause->term_count && !may_refuse(import, clause->terms[count].acl, outlook))
        count++;
    return count;
}

static bool allows_by_default(const struct import *import, unsigned list)
{
    bool allows = list == LIST_CACHE;
    for (size_t i = 0; i < import->clause_count; i++) {
        const struct clause *clause = &import->clauses[i];
        if (clause->list == list)
            allows = !clause->allows && (allows || !clause->directive->is_conditional);
    }
    return allows || list == LIST_BUMP || list == LIST_TERMINATE;
}

/* From the last line to the first, since each overrules those below it. */
static struct region judge(const struct import *import, unsigned list, enum outlook outlook,
                           bool wants_allowed)
{
    struct region region = {0};
    if (allows_by_default(import, list) == wants_allowed)
        region_add(&region, import->everything);
    for (size_t i = import->clause_count; i-- > 0;) {
        const struct clause *clause = &import->clauses[i];
        if (clause->list != list)
            continue;
        size_t count =
            outlook == HOPEFUL ? clause->term_count : terms_before_refusal(import, clause, outlook);
        bool allows = clause->allows && count == clause->term_count;
        struct box box = box_of(import, clause, count, outlook, allows == (outlook == HOPEFUL));
        if (allows == wants_allowed)
            region_add(&region, box);
        else
            region_subtract(&region, &box);
    }
    return region;
}

struct region access_allowed(const struct import *import, unsigned list, enum outlook outlook)
{
    return judge(import, list, outlook, true);
}

struct region access_denied(const struct import *import, unsigned list, enum outlook outlook)
{
    return judge(import, list, outlook, false);
}

void access_deny_addresses(const struct import *import, unsigned list, struct region *denied)
{
    struct region doubtful = judge(import, list, BY_ADDRESS, false);
    for (size_t i = 0; i < doubtful.count; i++) {
        set_add(&doubtful.boxes[i].on, ACL_OF_ADDRESSES);
        if (!region_covers(denied, &doubtful.boxes[i]))
            region_add(denied, doubtful.boxes[i]);
    }
    denied->failed |= doubtful.failed;
    region_free(&doubtful);
}

struct region access_challenged(const struct import *import)
{
    struct region region = {0};
    for (size_t i = import->clause_count; i-- > 0;) {
        const struct clause *clause = &import->clauses[i];
        if (clause->list != LIST_HTTP)
            continue;
        size_t count = terms_before_refusal(import, clause, WITHOUT_LOGIN);
        struct box box = box_of(import, clause, count, WITHOUT_LOGIN, count < clause->term_count);
        if (count < clause->term_count)
            region_add(&region, box);
        else
            region_subtract(&region, &box);
    }
    return region;
}

static const char *outcome_of_doubt(const struct import *import, const struct clause *clause,
                                    const struct acl *acl)
{
    if (clause->list != LIST_HTTP)
        return "the line is followed only roughly";
    if (acl && may_refuse(import, acl, CAUTIOUS))
        return "all that gets as far as that is denied";
    return clause->allows ? "it allows only what is certain without that"
                          : "all that it might match is denied";
}

/* Returns whether it has any doubts. */
static bool explain_clause(const struct import *import, const struct clause *clause)
{
    struct squid_directive *directive = clause->directive;
    bool has_doubts = directive->is_conditional;
    if (has_doubts)
        note(directive, "conditions are not evaluated, so %s",
             outcome_of_doubt(import, clause, NULL));
    for (size_t i = 0; i < clause->term_count; i++) {
        const struct acl *acl = clause->terms[i].acl;
        bool lets_in = clause->terms[i].is_negated != clause->allows;
        bool is_doubtful =
            is_opaque(import, acl) || acl->is_partial || (acl->is_widened && lets_in);
        if (is_doubtful)
            note(directive, "%.*s %s, so %s", STR_ARGS(acl->name),
                 acl->is_widened ? "has a *, a final dot or an IPv6 address" : "can't be expressed",
                 outcome_of_doubt(import, clause, acl));
        else if (acl->is_looked_up && lets_in && clause->list == LIST_HTTP)
            note(directive, "%.*s is matched by name: an IP address in a URL is not looked up",
                 STR_ARGS(acl->name));
        has_doubts |= is_doubtful;
    }
    return has_doubts;
}

void access_explain(struct import *import)
{
    for (size_t i = 0; i < import->clause_count; i++) {
        const struct clause *clause = &import->clauses[i];
        bool is_repeat = i > 0 && clause[-1].directive == clause->directive;
        if (!is_repeat && explain_clause(import, clause) && clause->list == LIST_HTTP)
            draft_warn(import, "%s:%u: this http_access line can't be expressed, so %s.",
                       clause->directive->place.file, clause->directive->place.line,
                       clause->allows ? "less is allowed" : "more is denied");
    }
}
