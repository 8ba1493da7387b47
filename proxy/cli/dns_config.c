/* wisecache dns-config: the lines that make a DNS server point the listed names at the proxy. */
#include "proxy/cli/command.h"

struct redirection {
    struct address_list addresses;
    struct domains *hosts, *exceptions;
};

/* Each answers for the proxy's addresses alone: an AAAA or HTTPS record would lead past it. */
struct dialect {
    const char *name, *preamble;
    void (*redirect)(struct buf *out, const struct domain *host, const struct address_list *to);
    void (*pass)(struct buf *out, const struct domain *host);
};

#define NAME_OF(host) (int)(host)->len, (host)->name

static void redirect_in_dnsmasq(struct buf *out, const struct domain *host,
                                const struct address_list *to)
{
    char text[ADDRESS_TEXT_MAX];
    for (size_t i = 0; i < to->count; i++)
        buf_printf(out, "address=/%.*s/%s\n", NAME_OF(host),
                   address_format_ip(&to->items[i], text));
    buf_printf(out, "local=/%.*s/\n", NAME_OF(host));
    if (!(host->scope & DOMAIN_BELOW))
        buf_printf(out, "server=/*.%.*s/#\n", NAME_OF(host));
}

static void pass_in_dnsmasq(struct buf *out, const struct domain *host)
{
    buf_printf(out, "server=/%s%.*s/#\n", host->scope & DOMAIN_ITSELF ? "" : "*.", NAME_OF(host));
}

static void redirect_in_unbound(struct buf *out, const struct domain *host,
                                const struct address_list *to)
{
    char text[ADDRESS_TEXT_MAX];
    buf_printf(out, "  local-zone: \"%.*s.\" %s\n", NAME_OF(host),
               host->scope & DOMAIN_BELOW ? "redirect" : "transparent");
    for (size_t i = 0; i < to->count; i++)
        buf_printf(out, "  local-data: \"%.*s. 60 IN %s %s\"\n", NAME_OF(host),
                   to->items[i].any.sa_family == AF_INET ? "A" : "AAAA",
                   address_format_ip(&to->items[i], text));
}

static void pass_in_unbound(struct buf *out, const struct domain *host)
{
    buf_printf(out, "  local-zone: \"%.*s.\" always_transparent\n", NAME_OF(host));
}

static const struct dialect dialects[] = {
    {"dnsmasq", "# For dnsmasq 2.86 or later.\n", redirect_in_dnsmasq, pass_in_dnsmasq},
    {"unbound", "server:\n", redirect_in_unbound, pass_in_unbound},
};

/* It asks for a sibling called "*", which only a wildcard can match. */
static bool is_under_wildcard(const struct domains *hosts, const struct domain *host)
{
    char sibling[DOMAIN_NAME_MAX + 2] = "*.";
    struct str parent = {host->name, host->len};
    str_cut(&parent, '.');
    return parent.len > 0 && str_copy(sibling + 2, sizeof sibling - 2, parent) &&
           domains_match(hosts, str_of(sibling));
}

static void write_lines(struct buf *out, const struct dialect *dialect,
                        const struct redirection *redirection)
{
    struct domain host;
    struct address address;
    buf_add(out, str_of(dialect->preamble));
    for (size_t cursor = 0; domains_next(redirection->hosts, &cursor, &host);) {
        struct str name = {host.name, host.len};
        if (!address_parse(&address, name, 0) && !is_under_wildcard(redirection->hosts, &host) &&
            !domains_match(redirection->exceptions, name))
            dialect->redirect(out, &host, &redirection->addresses);
    }
    for (size_t cursor = 0; domains_next(redirection->exceptions, &cursor, &host);) {
        if (is_under_wildcard(redirection->hosts, &host))
            dialect->pass(out, &host);
    }
}

static enum exit_code find_addresses(const struct invocation *invocation,
                                     struct address_list *found)
{
    const struct address_list *intercept = &invocation->config->proxy.intercept;
    if (invocation->argument_count > 1 + CONFIG_ADDRESSES_MAX)
        return command_fail(invocation, EXIT_USAGE, "there can be at most %d addresses.",
                            CONFIG_ADDRESSES_MAX);
    for (size_t i = 1; i < invocation->argument_count; i++) {
        struct address *address = &found->items[found->count++];
        if (!address_parse(address, str_of(invocation->arguments[i]), 0) ||
            address_is_unspecified(address))
            return command_fail(invocation, EXIT_USAGE, "\"%s\" is not a host's IP address.",
                                invocation->arguments[i]);
    }
    for (size_t i = 0; i < intercept->count && invocation->argument_count == 1; i++) {
        const struct address *address = &intercept->items[i];
        if (!address_is_unspecified(address) && !address_is_loopback(address))
            found->items[found->count++] = *address;
    }
    if (found->count > 0)
        return EXIT_DONE;
    return command_fail(invocation, EXIT_USAGE,
                        "proxy.intercept names no address that clients could use. Give one, as in: "
                        "wisecache dns-config %s 192.168.1.2",
                        invocation->arguments[0]);
}

static enum exit_code print_lines(const struct invocation *invocation,
                                  const struct dialect *dialect)
{
    struct redirection redirection = {0};
    enum exit_code code = find_addresses(invocation, &redirection.addresses);
    if (code != EXIT_DONE)
        return code;
    struct buf out = {0};
    out.failed = rules_list_relayed(invocation->config->rules, &redirection.hosts,
                                    &redirection.exceptions) != NULL;
    if (redirection.hosts || out.failed) {
        write_lines(&out, dialect, &redirection);
        code = command_print_text(invocation, &out);
    } else {
        code =
            command_fail(invocation, EXIT_FAILED,
                         "no rule has cache_domains or relay_tls, so no name is to be redirected.");
    }
    domains_free(redirection.hosts);
    domains_free(redirection.exceptions);
    return code;
}

enum exit_code command_dns_config(const struct invocation *invocation)
{
    for (size_t i = 0; i < COUNT_OF(dialects); i++) {
        if (str_equal_nocase(str_of(invocation->arguments[0]), str_of(dialects[i].name)))
            return print_lines(invocation, &dialects[i]);
    }
    return command_fail(invocation, EXIT_USAGE, "\"%s\" is neither dnsmasq nor unbound.",
                        invocation->arguments[0]);
}
