/*
 * ssl_bump. Its lines make two access lists, which "deny" the tunnels that Squid may close and
 * those that it may decrypt. Peeking only puts that choice off.
 */
#include "proxy/config/text.h"
#include "proxy/tools/import_squid/import.h"

#define BUMP_WORDS "allow bump client-first server-first"

/* The second list needs no `terminate` line, since those tunnels are refused anyway. */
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
        !access_add_clause(import, terminate, rest) ||
        (terminate.allows && !access_add_clause(import, bump, rest)))
        note_fatal(import, directive, "it is not understood, or is past a limit");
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
    return !set_is_empty(&box->on);
}

static struct box tunnels_of(struct box box)
{
    struct set tunnel = {0};
    set_add(&tunnel, NAME_OF_CONNECT);
    set_intersect(&box.cells[AXIS_METHOD], &tunnel);
    return box;
}

static void settle_bumped(struct import *import, bool looks_inside, struct region *denied)
{
    struct region bumped = access_denied(import, LIST_BUMP, CAUTIOUS);
    bool has_unopened = false;
    if (looks_inside)
        access_deny_addresses(import, LIST_BUMP, &bumped);
    for (size_t i = 0; i < bumped.count; i++) {
        const struct box *box = &bumped.boxes[i], tunnels = tunnels_of(*box);
        if (region_covers(denied, &tunnels) ||
            (can_decrypt(import, box) && draft_add_decrypt_rule(import, box)))
            continue;
        has_unopened |= !set_has(&box->on, ACL_OF_ADDRESSES);
        if (looks_inside)
            region_add(denied, tunnels);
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

/* After a stare, Squid bumps what no line decides. Returns false if that is past a limit. */
static bool bump_the_rest(struct import *import)
{
    for (size_t i = 0, count = import->clause_count; i < count; i++) {
        struct clause clause = import->clauses[i];
        if (clause.list != LIST_TERMINATE || clause.allows)
            continue;
        clause.list = LIST_BUMP;
        clause.allows = true;
        if (!access_add_clause(import, clause, STR("")))
            return false;
    }
    struct clause last = {import->bumping_port, LIST_BUMP, .allows = false};
    return access_add_clause(import, last, STR("all"));
}

void bump_settle(struct import *import, bool looks_inside, struct region *denied)
{
    if (!import->bumping_port)
        return;
    if (import->has_stare && !bump_the_rest(import))
        denied->failed = true;
    struct region terminated = access_denied(import, LIST_TERMINATE, CAUTIOUS);
    access_deny_addresses(import, LIST_TERMINATE, &terminated);
    for (size_t i = 0; i < terminated.count; i++)
        region_add(denied, tunnels_of(terminated.boxes[i]));
    if (terminated.count > 0)
        note(import->bumping_port,
             "a tunnel is judged by its CONNECT, not by the name in its hello");
    denied->failed |= terminated.failed;
    region_free(&terminated);
    settle_bumped(import, looks_inside, denied);
}
