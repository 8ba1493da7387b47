/*
 * proxy.allow and the two lists of ports take in all that http_access ever allows. Deny rules then
 * take out what it refuses within them.
 */
#include "proxy/tools/import_squid/import.h"

enum {
    NETWORKS_SHOWN = 4
};

/* The sources and ports that a region has for one kind of request. */
struct extent {
    struct set sources, ports;
    struct set browsers; /* the sources that are not confined to some list */
};

struct extents {
    struct extent plain, tunnels;
};

static bool has_plain(const struct box *box)
{
    struct set methods = box->cells[AXIS_METHOD], tunnel = {0};
    set_add(&tunnel, NAME_OF_CONNECT);
    return !set_covers(&tunnel, &methods);
}

static void extend(struct extent *extent, const struct box *box, bool browses)
{
    set_unite(&extent->sources, &box->cells[AXIS_SOURCE]);
    set_unite(&extent->ports, &box->cells[AXIS_PORT]);
    if (browses && set_is_empty(&box->on))
        set_unite(&extent->browsers, &box->cells[AXIS_SOURCE]);
}

/* Returns false if they can't be worked out. */
static bool find_extents(struct extents *extents, const struct import *import, enum outlook outlook)
{
    struct region allowed = access_allowed(import, LIST_HTTP, outlook);
    for (size_t i = 0; i < allowed.count; i++) {
        const struct box *box = &allowed.boxes[i];
        if (has_plain(box))
            extend(&extents->plain, box, set_has(&box->cells[AXIS_METHOD], NAME_OF_GET));
        if (set_has(&box->cells[AXIS_METHOD], NAME_OF_CONNECT))
            extend(&extents->tunnels, box, true);
    }
    bool is_whole = !allowed.failed;
    region_free(&allowed);
    return is_whole;
}

static struct set sources_of(const struct extents *extents)
{
    struct set sources = extents->plain.sources;
    set_unite(&sources, &extents->tunnels.sources);
    return sources;
}

void allowed_warn(struct import *import, const struct set *clients, const char *what)
{
    struct buf networks = {0}, shown = {0};
    keys_write_networks(&networks, import, clients);
    struct str rest = buf_str(&networks);
    for (size_t i = 0; i < NETWORKS_SHOWN && rest.len > 0; i++) {
        struct str network = str_cut(&rest, '\n');
        buf_printf(&shown, " %.*s", STR_ARGS(network));
    }
    if (shown.len > 0)
        draft_warn(import, "%s:%.*s%s.", what, STR_ARGS(buf_str(&shown)),
                   rest.len > 0 ? " and more" : "");
    import->is_out_of_memory |= networks.failed || shown.failed;
    buf_free(&networks);
    buf_free(&shown);
}

/* Warns of the clients that had something and have lost it, unless they have been named already. */
static void warn_of_loss(struct import *import, struct set had, const struct set *kept,
                         struct set *named, const char *what)
{
    set_subtract(&had, kept);
    set_subtract(&had, named);
    allowed_warn(import, &had, what);
    set_unite(named, &had);
}

static void warn_of_losses(struct import *import, const struct extents *kept)
{
    struct extents had = {0};
    find_extents(&had, import, HOPEFUL);
    struct set served = sources_of(kept), named = {0};
    warn_of_loss(import, sources_of(&had), &served, &named,
                 "Squid may have served these clients, and now they are refused everything");
    struct set named_for_tunnels = named;
    warn_of_loss(import, had.plain.browsers, &kept->plain.browsers, &named,
                 "These clients may have had GET for most URLs, and now have it for few or none");
    warn_of_loss(
        import, had.tunnels.browsers, &kept->tunnels.browsers, &named_for_tunnels,
        "These clients may have had HTTPS for most hosts, and now have it for few or none");
}

void allowed_set_networks(struct import *import, const char *key, const struct set *clients)
{
    struct buf networks = {0};
    keys_write_networks(&networks, import, clients);
    struct str rest = buf_str(&networks);
    for (size_t count = 0; rest.len > 0 && count < NETWORKS_MAX; count++)
        draft_set(import, NULL, key, str_cut(&rest, '\n'));
    if (rest.len > 0)
        draft_warn(import, "%s holds %d networks, and the rest are left out.", key, NETWORKS_MAX);
    import->is_out_of_memory |= networks.failed;
    buf_free(&networks);
}

static void set_ports(struct import *import, const char *key, const struct set *chosen)
{
    struct buf ports = {0};
    keys_write_ports(&ports, import, chosen);
    draft_set(import, NULL, key, ports.len > 0 ? buf_str(&ports) : STR("off"));
    import->is_out_of_memory |= ports.failed;
    buf_free(&ports);
}

/* The requests of the box's methods that get past the lists, and so reach the rules. */
static struct box relevant_to(const struct box *box, const struct import *import,
                              const struct extents *kept)
{
    struct box relevant = import->everything;
    relevant.cells[AXIS_SOURCE] = sources_of(kept);
    relevant.cells[AXIS_PORT] = has_plain(box) ? kept->plain.ports : (struct set){0};
    if (set_has(&box->cells[AXIS_METHOD], NAME_OF_CONNECT))
        set_unite(&relevant.cells[AXIS_PORT], &kept->tunnels.ports);
    return relevant;
}

/* Whether a decrypted request can be in the box although its CONNECT is not. */
static bool needs_decryption(const struct box *box, const struct import *import,
                             const struct extents *kept)
{
    bool has_patterns = false;
    for (size_t i = 0; i < import->acl_count; i++)
        has_patterns |=
            import->acls[i].kind >= ACL_URL && (set_has(&box->on, i) || set_has(&box->off, i));
    return has_plain(box) &&
           (has_patterns || !set_has(&box->cells[AXIS_METHOD], NAME_OF_CONNECT)) &&
           set_meets(&box->cells[AXIS_SOURCE], &kept->tunnels.sources) &&
           set_meets(&box->cells[AXIS_PORT], &kept->tunnels.ports);
}

static void give_up(struct import *import)
{
    draft_warn(import, "Access would need too many rules, or too long a list in one.");
    import->must_close = true;
}

/* Returns false if they can't all be written. */
static bool write_deny_rules(struct import *import, const struct extents *kept)
{
    struct region denied = access_denied(import, LIST_HTTP, CAUTIOUS);
    bool looks_inside = false;
    for (size_t i = 0; i < denied.count; i++)
        looks_inside |= needs_decryption(&denied.boxes[i], import, kept);
    access_deny_addresses(import, LIST_HTTP, &denied);
    bump_settle(import, looks_inside, &denied);
    bool is_whole = !denied.failed;
    for (size_t i = denied.count; is_whole && i-- > 0;) {
        struct box relevant = relevant_to(&denied.boxes[i], import, kept);
        is_whole = draft_add_rule(import, "deny", &denied.boxes[i], &relevant);
    }
    region_free(&denied);
    return is_whole;
}

void allowed_write(struct import *import)
{
    struct extents kept = {0};
    if (!find_extents(&kept, import, CAUTIOUS) || !write_deny_rules(import, &kept))
        give_up(import);
    struct set clients = sources_of(&kept);
    if (import->refuses_addresses)
        draft_warn(import, "Squid looks up the name of an IP address in a URL, and may refuse it "
                           "for that name. The deny-address rules refuse all such URLs instead. "
                           "Delete them to allow those.");
    warn_of_losses(import, &kept);
    if (set_is_empty(&clients))
        return;
    set_ports(import, "proxy.http_ports", &kept.plain.ports);
    set_ports(import, "proxy.connect_ports", &kept.tunnels.ports);
    if (import->needs_password)
        passwords_exempt(import, &clients);
    if (import->must_close)
        allowed_warn(import, &clients, "These clients are refused, though http_access allows them");
    else
        allowed_set_networks(import, "proxy.allow", &clients);
}
