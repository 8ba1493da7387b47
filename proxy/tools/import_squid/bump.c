/*
 * ssl_bump. Its lines make two access lists, which "deny" the tunnels that Squid may close and
 * those that it may decrypt. Peeking only puts that choice off.
 */
#include "proxy/config/text.h"
#include "proxy/tools/import_squid/import.h"

#define BUMP_WORDS "bump client-first server-first"

static bool names_hosts(const struct clause *clause)
{
    for (size_t i = 0; i < clause->term_count; i++) {
        if (clause->terms[i].acl->kind == ACL_DOMAIN && !clause->terms[i].is_negated)
            return true;
    }
    return false;
}

void bump_add_line(struct import *import, struct squid_directive *directive)
{
    struct str rest = directive->arguments, action = source_word(&rest);
    import->has_stare |= text_is_among(action, "stare");
    if (text_is_among(action, "peek stare"))
        return;
    struct clause terminate = {directive, LIST_TERMINATE,
                               .allows = !text_is_among(action, "terminate")};
    struct clause bump = {directive, LIST_BUMP, .allows = !text_is_among(action, BUMP_WORDS)};
    if (!text_is_among(action, BUMP_WORDS " splice none terminate") ||
        !access_add_clause(import, terminate, rest) || !access_add_clause(import, bump, rest))
        note_fatal(import, directive, "it is not understood, or is past a limit");
    else if (!bump.allows && names_hosts(&import->clauses[import->clause_count - 1]))
        import->bumps_named_hosts = true;
}

/* `decrypt` is for named hosts, and for every client of its port. */
static bool can_decrypt(const struct import *import, const struct box *box)
{
    for (enum request_axis axis = 0; axis < AXES; axis++) {
        if (!set_covers(&box->cells[axis], &import->everything.cells[axis]))
            return false;
    }
    for (size_t i = 0; i < import->acl_count; i++) {
        if ((set_has(&box->on, i) || set_has(&box->off, i)) && import->acls[i].kind != ACL_DOMAIN)
            return false;
    }
    return !set_is_empty(&box->on) && draft_has(import, "https.listen");
}

static void deny_tunnels(struct region *denied, struct box box)
{
    struct set tunnel = {0};
    set_add(&tunnel, NAME_OF_CONNECT);
    set_intersect(&box.cells[AXIS_METHOD], &tunnel);
    region_add(denied, box);
}

static void settle_bumped(struct import *import, bool looks_inside, struct region *denied)
{
    struct region bumped = access_denied(import, LIST_BUMP, CAUTIOUS);
    bool has_unopened = false;
    for (size_t i = 0; i < bumped.count; i++) {
        if (can_decrypt(import, &bumped.boxes[i]) &&
            draft_add_decrypt_rule(import, &bumped.boxes[i]))
            continue;
        has_unopened = true;
        if (looks_inside)
            deny_tunnels(denied, bumped.boxes[i]);
    }
    if (has_unopened)
        draft_warn(import,
                   "Only hosts that are named can be decrypted, and for all clients alike. "
                   "Other tunnels that Squid bumped are %s.",
                   looks_inside ? "refused, since http_access could not judge what is inside"
                                : "passed on unopened, and so are not cached");
    denied->failed |= bumped.failed;
    region_free(&bumped);
}

void bump_settle(struct import *import, bool looks_inside, struct region *denied)
{
    if (!import->bumping_port)
        return;
    /* After a stare, Squid bumps what no line decides. */
    struct clause last = {import->bumping_port, LIST_BUMP, .allows = false};
    if (import->has_stare && !access_add_clause(import, last, STR("all")))
        denied->failed = true;
    struct region terminated = access_denied(import, LIST_TERMINATE, CAUTIOUS);
    for (size_t i = 0; i < terminated.count; i++)
        deny_tunnels(denied, terminated.boxes[i]);
    if (terminated.count > 0)
        note(import->bumping_port,
             "a tunnel is judged by its CONNECT, not by the name in its hello");
    denied->failed |= terminated.failed;
    region_free(&terminated);
    settle_bumped(import, looks_inside, denied);
}
