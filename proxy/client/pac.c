#include "proxy/client/pac.h"

bool pac_is_named(const struct request *request)
{
    struct str query = str_take(request->url.path, sizeof "/proxy.pac");
    struct str path = str_cut(&query, '?');
    return (str_equal(path, STR("/proxy.pac")) || str_equal(path, STR("/wpad.dat"))) &&
           (request->method == METHOD_GET || request->method == METHOD_HEAD) &&
           request->url.scheme == SCHEME_HTTP;
}

static bool is_own_address(const struct config *config, const struct entry_point *entry_point,
                           const struct url *url)
{
    struct address named;
    if (config->proxy.pac_address &&
        str_equal_nocase(url->authority, str_of(config->proxy.pac_address)))
        return true;
    return url->port == address_port(&entry_point->address) &&
           address_parse(&named, url->host, 0) && address_same_ip(&named, &entry_point->address);
}

bool entry_point_is_asked(const struct config *config, const struct entry_point *entry_point,
                          const struct request *request)
{
    return !entry_point->is_intercept && request->url.scheme == SCHEME_HTTP &&
           (request->form == TARGET_ORIGIN || is_own_address(config, entry_point, &request->url));
}

bool pac_is_ours(const struct config *config, const struct entry_point *entry_point,
                 const struct request *request)
{
    struct str domain = request->url.host;
    return str_equal_nocase(str_cut(&domain, '.'), STR("wpad")) ||
           entry_point_is_asked(config, entry_point, request);
}

/* Chooses a port of another kind than the one that was reached, for the same client. */
static struct address proxy_port_beside(const struct address_list *listen, struct address reached)
{
    struct address fallback = listen->items[0];
    for (size_t i = 0; i < listen->count; i++) {
        const struct address *address = &listen->items[i];
        if (address_is_unspecified(address) || address_same_ip(address, &reached)) {
            address_set_port(&reached, address_port(address));
            return reached;
        }
        if (address_is_loopback(&fallback))
            fallback = *address;
    }
    return fallback;
}

void entry_point_write_https(struct buf *out, const struct config *config,
                             const struct entry_point *entry_point)
{
    struct address address = entry_point->may_decrypt
                                 ? entry_point->address
                                 : proxy_port_beside(&config->https.listen, entry_point->address);
    char text[ADDRESS_TEXT_MAX];
    buf_add(out,
            str_of(config->https.address ? config->https.address : address_format(&address, text)));
}

static void write_proxy(struct buf *out, const struct config *config,
                        const struct entry_point *entry_point)
{
    struct address address = entry_point->is_intercept
                                 ? proxy_port_beside(&config->proxy.listen, entry_point->address)
                                 : entry_point->address;
    char text[ADDRESS_TEXT_MAX];
    buf_add(out, str_of(config->proxy.pac_address ? config->proxy.pac_address
                                                  : address_format(&address, text)));
}

void pac_write(struct buf *out, const struct config *config, const struct entry_point *entry_point)
{
    buf_add(out, STR("// Made by wisecache. What it would not cache goes direct if it can.\n"
                     "function FindProxyForURL(url, host) {\n"
                     "    var proxy = \"PROXY "));
    (entry_point->may_decrypt ? entry_point_write_https : write_proxy)(out, config, entry_point);
    buf_printf(out,
               "\";\n"
               "    if (isPlainHostName(host) || dnsDomainIs(host, \".local\") ||\n"
               "        /^127(\\.\\d+){3}$/.test(host))\n"
               "        return \"DIRECT\";\n"
               "    return /^%s:/.test(url) ? proxy + \"; DIRECT\" : \"DIRECT; \" + proxy;\n"
               "}\n",
               entry_point->may_decrypt ? "https?" : "http");
}
