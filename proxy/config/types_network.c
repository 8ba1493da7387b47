/* Addresses, networks, ports and the parent proxy. */
#include <sodium.h>
#include <stdlib.h>
#include <unistd.h>

#include "proxy/config/clash.h"
#include "proxy/config/config.h"
#include "proxy/config/text.h"
#include "proxy/config/types.h"
#include "proxy/http/syntax.h"
#include "proxy/rules/path.h"

enum {
    DNS_PORT = 53,
    CREDENTIAL_MAX = 1024, /* for the user, and for the password */
};

static bool parse_port(struct str text, uint16_t *port)
{
    uint64_t number;
    if (!str_to_number(text, &number) || number < 1 || number > UINT16_MAX)
        return false;
    *port = (uint16_t)number;
    return true;
}

const char *split_port(struct str text, struct str *host, uint16_t *port)
{
    struct str rest = text;
    struct address address;
    *port = 0;
    if (str_starts_with(rest, STR("["))) {
        *host = str_skip(str_cut(&rest, ']'), 1);
        if (!str_contains(text, ']') || !str_contains(*host, ':') ||
            !address_parse(&address, *host, 0))
            return "expected an IPv6 address between the brackets";
    } else {
        *host = address_parse(&address, rest, 0) ? rest : str_cut(&rest, ':');
        rest = str_skip(text, host->len);
    }
    if (rest.len > 0 && (rest.ptr[0] != ':' || !parse_port(str_skip(rest, 1), port)))
        return "expected a port from 1 to 65535 after the colon";
    return NULL;
}

static bool add_address(const struct value *value, struct str ip, uint16_t port)
{
    struct address_list *list = value->member;
    if (list->count == CONFIG_ADDRESSES_MAX)
        return report_error(value->report, "at most %d addresses", CONFIG_ADDRESSES_MAX);
    if (str_equal_nocase(ip, STR("localhost")))
        ip = STR("127.0.0.1");
    if (!address_parse(&list->items[list->count], ip, port))
        return value_check(value, "expected an IP address, as names are not looked up");
    list->count++;
    return true;
}

static bool add_listener(const struct value *value, struct str ip, uint16_t port)
{
    const struct address_list *list = value->member;
    char text[ADDRESS_TEXT_MAX];
    if (!add_address(value, ip, port))
        return false;
    for (size_t i = 0; i + 1 < list->count; i++) {
        if (listeners_clash(&list->items[i], &list->items[list->count - 1]))
            return report_error(value->report, "\"%.*s\": %s has that port already",
                                EXCERPT(value->text), address_format(&list->items[i], text));
    }
    return true;
}

static bool machine_has_ipv6(void)
{
    int fd = socket(AF_INET6, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd >= 0)
        close(fd);
    return fd >= 0;
}

static bool read_listener(const struct value *value)
{
    struct str host;
    uint16_t port;
    if (parse_port(value->text, &port))
        return report_error(value->report,
                            "write 127.0.0.1:%u for this machine alone, or :%u for "
                            "every interface",
                            port, port);
    if (str_contains(value->text, '/'))
        return value_check(value, "expected ADDRESS:PORT, without a scheme or a path");
    if (!value_check(value, split_port(value->text, &host, &port)))
        return false;
    if (port == 0)
        return value_check(value, "expected ADDRESS:PORT, as in 127.0.0.1:3128 or [::1]:3128");
    if (host.len > 0 && !str_equal(host, STR("*")))
        return add_listener(value, host, port);
    return add_listener(value, STR("0.0.0.0"), port) &&
           (!machine_has_ipv6() || add_listener(value, STR("::"), port));
}

static bool read_nameserver(const struct value *value)
{
    struct str host;
    uint16_t port;
    return value_check(value, split_port(value->text, &host, &port)) &&
           add_address(value, host, port ? port : DNS_PORT);
}

static void write_addresses(struct buf *out, const void *member)
{
    const struct address_list *list = member;
    char text[ADDRESS_TEXT_MAX];
    for (size_t i = 0; i < list->count; i++)
        buf_printf(out, "%s\n", address_format(&list->items[i], text));
}

const struct type type_listeners = {
    .name = "addresses", .form = WORDS, .read = read_listener, .write = write_addresses};
const struct type type_nameservers = {
    .name = "addresses", .form = WORDS, .read = read_nameserver, .write = write_addresses};

static bool read_source_address(const struct value *value)
{
    struct address_list *list = value->member;
    struct address address;
    if (!address_parse(&address, value->text, 0))
        return value_check(value, "expected an IP address of this machine, without a port");
    for (size_t i = 0; i < list->count; i++) {
        if (list->items[i].any.sa_family == address.any.sa_family)
            return value_check(value, "there can be one address for IPv4, and one for IPv6");
    }
    list->items[list->count++] = address;
    return true;
}

static void write_source_addresses(struct buf *out, const void *member)
{
    const struct address_list *list = member;
    char text[ADDRESS_TEXT_MAX];
    for (size_t i = 0; i < list->count; i++)
        buf_printf(out, "%s\n", address_format_ip(&list->items[i], text));
}

const struct type type_source_addresses = {.name = "IP addresses",
                                           .form = WORDS,
                                           .read = read_source_address,
                                           .write = write_source_addresses};

static bool read_network(const struct value *value)
{
    struct network_list *list = value->member;
    if (list->count == NETWORKS_MAX)
        return report_error(value->report, "at most %d networks", NETWORKS_MAX);
    if (!network_parse(&list->items[list->count], value->text))
        return value_check(value, "expected an IP address or a network, such as 192.168.0.0/16");
    list->count++;
    return true;
}

static void write_networks(struct buf *out, const void *member)
{
    const struct network_list *list = member;
    char text[ADDRESS_TEXT_MAX];
    for (size_t i = 0; i < list->count; i++)
        buf_printf(out, "%s/%u\n", address_format_ip(&list->items[i].base, text),
                   list->items[i].prefix_bits);
}

const struct type type_networks = {
    .name = "networks", .form = WORDS, .read = read_network, .write = write_networks};

/* From `port` up to `end`, exclusive: whole bytes at once, as ranges tend to be wide. */
static void mark_ports(struct port_set *ports, unsigned port, unsigned end, bool present)
{
    while (port < end) {
        uint8_t *byte = &ports->bits[port / 8];
        unsigned whole = port % 8 == 0 ? (end - port) / 8 : 0;
        if (whole > 0)
            memset(byte, present ? 0xFF : 0, whole);
        else
            *byte = (uint8_t)((*byte & ~(1U << port % 8)) | (unsigned)present << port % 8);
        port += whole > 0 ? whole * 8 : 1;
    }
}

static bool read_ports(const struct value *value)
{
    struct port_set *ports = value->member;
    bool removes = value->text.ptr[0] == '!';
    struct str rest = str_skip(value->text, removes);
    struct str from = str_cut(&rest, '-');
    uint16_t first;
    uint16_t last;
    if (!parse_port(from, &first) ||
        !parse_port(str_contains(value->text, '-') ? rest : from, &last) || last < first)
        return value_check(value, "expected a port from 1 to 65535, or a range such as 8000-8099");
    if (removes && memcmp(ports, &(struct port_set){0}, sizeof *ports) == 0)
        return value_check(value, "nothing to take it out of; write \"default\" or a range first");
    mark_ports(ports, first, last + 1U, !removes);
    return true;
}

/* The first port from `port` on that is not as `present` says, or 65536. */
static unsigned end_of_run(const struct port_set *ports, unsigned port, bool present)
{
    while (port <= UINT16_MAX && port_set_has(ports, (uint16_t)port) == present) {
        bool is_uniform = ports->bits[port / 8] == (present ? 0xFF : 0);
        port += is_uniform ? 8 - port % 8 : 1;
    }
    return port;
}

static void write_ports(struct buf *out, const void *member)
{
    const char *separator = "";
    for (unsigned first = end_of_run(member, 0, false); first <= UINT16_MAX; separator = " ") {
        unsigned end = end_of_run(member, first, true);
        buf_printf(out, "%s%u", separator, first);
        if (end - first > 1)
            buf_printf(out, "-%u", end - 1);
        first = end_of_run(member, end, false);
    }
}

const struct type type_ports = {
    .name = "ports", .form = WORDS, .read = read_ports, .write = write_ports};

static bool read_host_and_port(const struct value *value, bool needs_port, const char *expected)
{
    struct str host;
    uint16_t port;
    struct domain name;
    if (text_is_among(value->text, "auto"))
        return true;
    if (split_port(value->text, &host, &port) || (needs_port && port == 0) ||
        domain_parse(&name, host) || name.scope != DOMAIN_ITSELF)
        return value_check(value, expected);
    return value_copy(value, value->text, value->member);
}

static bool read_site(const struct value *value)
{
    return read_host_and_port(value, false, "expected auto, HOST or HOST:PORT, without a scheme");
}

const struct type type_site = {.name = "`auto` or `HOST[:PORT]`",
                               .read = read_site,
                               .write = write_text_or_auto,
                               .release = release_text};

static bool read_endpoint(const struct value *value)
{
    return read_host_and_port(value, true, "expected auto or HOST:PORT, as in cache.lan:3128");
}

const struct type type_endpoint = {.name = "`auto` or `HOST:PORT`",
                                   .read = read_endpoint,
                                   .write = write_text_or_auto,
                                   .release = release_text};

static bool read_credentials(const struct value *value, struct str userinfo)
{
    struct parent_proxy *parent = value->member;
    struct str password = userinfo;
    struct str user = str_cut(&password, ':');
    if (user.len > CREDENTIAL_MAX || password.len > CREDENTIAL_MAX)
        return report_error(value->report, "the user or the password is too long");

    struct buf pair = {0};
    path_decode(&pair, user);
    buf_add_char(&pair, ':');
    path_decode(&pair, password);
    char field[sizeof "Basic " +
               sodium_base64_ENCODED_LEN(2 * CREDENTIAL_MAX + 1, sodium_base64_VARIANT_ORIGINAL)] =
        "Basic ";
    size_t start = strlen(field);
    sodium_bin2base64(field + start, sizeof field - start,
                      (const unsigned char *)buf_str(&pair).ptr, pair.len,
                      sodium_base64_VARIANT_ORIGINAL);
    bool failed = pair.failed;
    buf_free(&pair);
    if (failed)
        return report_error(value->report, "out of memory");
    return value_copy(value, userinfo, &parent->userinfo) &&
           value_copy(value, str_of(field), &parent->authorization);
}

/* Its errors never quote the text, as any part of a mistyped one may be the password. */
static bool read_parent(const struct value *value)
{
    struct parent_proxy *parent = value->member;
    struct str rest = value->text;
    if (syntax_skip_prefix(&rest, STR("https://")))
        parent->kind = PARENT_HTTPS;
    else if (syntax_skip_prefix(&rest, STR("socks5://")) ||
             syntax_skip_prefix(&rest, STR("socks5h://")))
        parent->kind = PARENT_SOCKS;
    else if (!syntax_skip_prefix(&rest, STR("http://")) &&
             memmem(rest.ptr, rest.len, "://", strlen("://")))
        return report_error(value->report, "a parent's scheme is http, https or socks5");
    if (str_ends_with(rest, STR("/")))
        rest.len--;
    const char *at = memrchr(rest.ptr, '@', rest.len);
    size_t host_start = at ? (size_t)(at - rest.ptr) + 1 : 0;

    struct str host;
    struct domain name;
    if (split_port(str_skip(rest, host_start), &host, &parent->port) || parent->port == 0 ||
        domain_parse(&name, host) || name.scope != DOMAIN_ITSELF)
        return report_error(value->report, "expected http://HOST:PORT or "
                                           "http://USER:PASSWORD@HOST:PORT");
    return value_copy(value, host, &parent->host) &&
           (!at || read_credentials(value, str_take(rest, host_start - 1)));
}

const char *parent_scheme(const struct parent_proxy *parent)
{
    static const char *const schemes[] = {
        [PARENT_HTTP] = "http", [PARENT_HTTPS] = "https", [PARENT_SOCKS] = "socks5"};
    return schemes[parent->kind];
}

static void write_parent(struct buf *out, const void *member)
{
    const struct parent_proxy *parent = member;
    struct buf url = {0};
    buf_printf(&url, "%s://", parent_scheme(parent));
    if (parent->userinfo)
        buf_printf(&url, "%.*s:***@", (int)strcspn(parent->userinfo, ":"), parent->userinfo);
    buf_printf(&url, strchr(parent->host, ':') ? "[%s]:%u" : "%s:%u", parent->host, parent->port);
    text_write_value(out, buf_str(&url));
    out->failed |= url.failed;
    buf_free(&url);
}

static void release_parent(void *member)
{
    struct parent_proxy *parent = member;
    free(parent->host);
    free(parent->authorization);
    free(parent->userinfo);
}

const struct type type_parent = {
    .name = "URL", .read = read_parent, .write = write_parent, .release = release_parent};
