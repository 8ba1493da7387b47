/* Ports, sizes, folders, the parent, and the directives that are one key under another name. */
#include <stdio.h>

#include "proxy/config/text.h"
#include "proxy/tools/import_squid/import.h"

#define STATE_DIR "/var/cache/wisecache"

enum {
    ADMIN_PORT = 3129
};

static const struct {
    const char *directives, *key;
} counterparts[] = {
    {"visible_hostname", "proxy.name"},
    {"request_timeout", "proxy.head_timeout"},
    {"client_idle_pconn_timeout persistent_request_timeout", "proxy.idle_timeout"},
    {"shutdown_lifetime", "proxy.shutdown_timeout"},
    {"connect_timeout", "origin.connect_timeout"},
    {"read_timeout", "origin.stall_timeout"},
    {"dns_nameservers", "origin.nameserver"},
    {"offline_mode", "origin.offline"},
    {"cache_mem", "cache.memory"},
    {"maximum_object_size_in_memory", "cache.max_memory_object"},
    {"max_stale", "cache.max_stale"},
};

bool plain_translate(struct import *import, struct squid_directive *directive)
{
    for (size_t i = 0; i < COUNT_OF(counterparts); i++) {
        if (text_is_among(directive->name, counterparts[i].directives)) {
            draft_set(import, directive, counterparts[i].key, directive->arguments);
            return true;
        }
    }
    return false;
}

static bool set_and_free(struct import *import, struct squid_directive *directive, const char *key,
                         struct buf *value)
{
    import->is_out_of_memory |= value->failed;
    bool is_set = draft_set(import, directive, key, buf_str(value));
    buf_free(value);
    return is_set;
}

static void note_option(struct squid_directive *directive, struct str option)
{
    note(directive, "translated without %.*s", EXCERPT(str_cut(&option, '=')));
}

void plain_add_port(struct import *import, struct squid_directive *directive)
{
    struct str rest = directive->arguments, address = source_word(&rest), option;
    bool intercepts = false, bumps = false;
    for (struct str options = rest; source_next_word(&options, &option);) {
        intercepts |= text_is_among(option, "intercept transparent");
        bumps |= text_is_among(option, "ssl-bump sslBump");
        if (text_is_among(str_cut(&option, '='),
                          "accel vhost vport defaultsite tproxy require-proxy-header")) {
            note(directive, "this kind of port has no counterpart");
            return;
        }
    }
    if (intercepts && import->needs_password) {
        note(directive, "not translated, since proxy.intercept asks for no password");
        return;
    }
    uint64_t port;
    struct buf value = {0};
    buf_printf(&value, "%s%.*s", str_to_number(address, &port) ? ":" : "", STR_ARGS(address));
    const char *key = intercepts ? "proxy.intercept" : bumps ? "https.listen" : "proxy.listen";
    if (!set_and_free(import, directive, key, &value))
        return;
    if (bumps && !intercepts)
        import->bumping_port = directive;
    while (source_next_word(&rest, &option)) {
        if (!text_is_among(option, "intercept transparent ssl-bump sslBump"))
            note_option(directive, option);
    }
}

/* cache_dir TYPE FOLDER MEGABYTES ... */
void plain_add_disk(struct import *import, struct squid_directive *directive)
{
    struct str rest = directive->arguments, type = source_word(&rest), folder = source_word(&rest);
    struct str megabytes = source_word(&rest);
    if (!text_is_among(type, "ufs aufs diskd rock") || memchr(folder.ptr, '{', folder.len)) {
        note(directive, "this kind of store has no counterpart");
        return;
    }
    struct buf path = {0}, value = {0};
    buf_printf(&path, "%.*s%swisecache.disk", STR_ARGS(folder),
               str_ends_with(folder, STR("/")) ? "" : "/");
    text_write_value(&value, buf_str(&path));
    buf_printf(&value, " %.*sM", STR_ARGS(megabytes));
    value.failed |= path.failed;
    buf_free(&path);
    bool is_first = !draft_has(import, "storage.disk");
    if (set_and_free(import, directive, "storage.disk", &value))
        note(directive,
             "translated to an empty file there, which the server's user must be able to create%s",
             is_first ? ""
                      : "; several form one array, in which one member's space goes to redundancy");
}

/* cache_peer HOST parent PORT ICP_PORT OPTION... */
void plain_add_parent(struct import *import, struct squid_directive *directive)
{
    struct str rest = directive->arguments, host = source_word(&rest), login = STR("");
    bool is_usable =
        text_is_among(source_word(&rest), "parent") && !draft_has(import, "origin.parent");
    struct str port = source_word(&rest), option;
    const char *scheme = "http";
    source_word(&rest);
    for (struct str options = rest; source_next_word(&options, &option);) {
        struct str name = str_cut(&option, '=');
        is_usable &= !text_is_among(name, "originserver");
        if (text_is_among(name, "ssl tls"))
            scheme = "https";
        if (text_is_among(name, "login") && str_contains(option, ':') &&
            !str_starts_with(option, STR("*")))
            login = option;
    }
    if (!is_usable) {
        note(directive, "there can be only one peer: a parent proxy");
        return;
    }
    struct buf url = {0};
    buf_printf(&url, "%s://%.*s%s", scheme, STR_ARGS(login), login.len > 0 ? "@" : "");
    bool needs_brackets = str_contains(host, ':') && host.ptr[0] != '[';
    buf_printf(&url, needs_brackets ? "[%.*s]:%.*s" : "%.*s:%.*s", STR_ARGS(host), STR_ARGS(port));
    if (!set_and_free(import, directive, "origin.parent", &url))
        return;
    while (source_next_word(&rest, &option)) {
        bool is_login = login.len > 0 && str_ends_with(option, login);
        if (!is_login &&
            !text_is_among(option, "default no-query no-digest no-netdb-exchange ssl tls"))
            note_option(directive, option);
    }
}

/* access_log [MODULE:]PATH [FORMAT [ACL...]] */
void plain_add_log(struct import *import, struct squid_directive *directive)
{
    struct str rest = directive->arguments, path = source_word(&rest);
    if (str_starts_with(path, STR("daemon:")) || str_starts_with(path, STR("stdio:")))
        str_cut(&path, ':');
    if (text_is_among(path, "none"))
        return;
    if (!str_starts_with(path, STR("/")) || draft_has(import, "log.access"))
        note(directive, "there can be only one access log, in a file");
    else if (draft_set(import, directive, "log.access", path))
        note(directive, "translated%s; the server's user must be able to write there",
             rest.len == 0 || text_is_among(str_trim(rest), "squid")
                 ? ""
                 : " without its format and ACLs");
}

/* 0 has Squid store nothing. Left out, it would store everything. */
void plain_add_size_limit(struct import *import, struct squid_directive *directive)
{
    struct str rest = directive->arguments;
    bool is_zero = text_is_among(source_word(&rest), "0");
    draft_set(import, directive, "cache.max_object_size",
              is_zero ? STR("1B") : directive->arguments);
}

void plain_add_forwarded_for(struct import *import, struct squid_directive *directive)
{
    static const struct {
        const char *words, *mode;
    } modes[] = {
        {"on", "add"}, {"transparent", "keep"}, {"truncate", "replace"}, {"delete off", "remove"}};
    for (size_t i = 0; i < COUNT_OF(modes); i++) {
        if (text_is_among(directive->arguments, modes[i].words)) {
            draft_set(import, directive, "origin.forwarded_for", str_of(modes[i].mode));
            return;
        }
    }
    note(directive, "it is not understood");
}

/* tcp_outgoing_address ADDRESS [ACL...] */
void plain_add_source_address(struct import *import, struct squid_directive *directive)
{
    struct str rest = directive->arguments, address = source_word(&rest);
    if (rest.len == 0 || text_is_among(str_trim(rest), "all"))
        draft_set(import, directive, "origin.source_address", address);
    else
        note(
            directive,
            "not translated: connections are shared, so their address can't depend on the request");
}

static bool has_port(const struct address_list *addresses, unsigned port)
{
    for (size_t i = 0; i < addresses->count; i++) {
        if (address_port(&addresses->items[i]) == port)
            return true;
    }
    return false;
}

/* 3129 is also where Squid is often made to intercept. */
static void move_admin_port(struct import *import)
{
    const struct config *config = import->scratch;
    unsigned port = ADMIN_PORT;
    while (has_port(&config->proxy.listen, port) || has_port(&config->proxy.intercept, port) ||
           has_port(&config->https.listen, port))
        port++;
    char address[ADDRESS_TEXT_MAX];
    snprintf(address, sizeof address, "127.0.0.1:%u", port);
    draft_set(import, NULL, "admin.listen", str_of(address));
}

void plain_check_ports(struct import *import)
{
    if (!draft_has(import, "proxy.listen") && !draft_has(import, "proxy.intercept") &&
        !draft_has(import, "https.listen")) {
        draft_warn(import, "No http_port is translated.");
        import->must_close = true;
    }
}

/* https.listen needs a CA, and none can be made without a host to decrypt. */
void plain_settle(struct import *import)
{
    if (import->decrypt_rules.len > 0)
        note(import->bumping_port, "Squid's CA is not carried over: see `wisecache ca`");
    else
        draft_move(import, import->bumping_port, "https.listen", "proxy.listen");
    if (!draft_has(import, "proxy.listen") &&
        (draft_has(import, "proxy.intercept") || draft_has(import, "https.listen")))
        draft_set(import, NULL, "proxy.listen", STR("off"));
    move_admin_port(import);
    draft_set(import, NULL, "proxy.purge_allow", STR("off"));
    draft_set(import, NULL, "storage.state_dir", STR(STATE_DIR));
}
