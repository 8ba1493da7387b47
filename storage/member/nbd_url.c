#include "storage/member/nbd_url.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define SCHEME "nbd://"
#define DIGITS "0123456789"
#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

static bool starts_with(const char *text, const char *prefix)
{
    return strncasecmp(text, prefix, strlen(prefix)) == 0;
}

/* The other schemes of NBD count too, so that they are refused and not taken for folders. */
bool nbd_url_is_meant(const char *place)
{
    return starts_with(place, "nbd") && starts_with(place + strspn(place, LETTERS "+"), "://");
}

static const char *take_ipv6(const char **rest, struct nbd_url *url)
{
    const char *start = *rest + 1, *end = strchr(start, ']');
    struct in6_addr address;
    if (end)
        memcpy(url->host, start, (size_t)(end - start));
    if (!end || inet_pton(AF_INET6, url->host, &address) != 1)
        return "expected an IPv6 address between [ and ]";
    inet_ntop(AF_INET6, &address, url->host, sizeof url->host);
    *rest = end + 1;
    return NULL;
}

static const char *take_host(const char **rest, struct nbd_url *url)
{
    const char *text = *rest;
    size_t authority = strcspn(text, "/"), length = strspn(text, LETTERS DIGITS ".-_");
    if (memchr(text, '@', authority))
        return "NBD has no user names or passwords";
    if (*text == '[')
        return take_ipv6(rest, url);
    if (memchr(text, ':', authority) != memrchr(text, ':', authority))
        return "an IPv6 address needs brackets, as in nbd://[2001:db8::1]/export";
    if (length == 0)
        return "expected a host, as in nbd://host/export";
    for (size_t i = 0; i < length; i++)
        url->host[i] = (char)tolower((unsigned char)text[i]);
    *rest += length;
    return NULL;
}

static const char *take_port(const char **rest, struct nbd_url *url)
{
    if (**rest != ':')
        return NULL;
    const char *digits = *rest + 1;
    size_t length = strspn(digits, DIGITS);
    unsigned long port = length > 0 ? strtoul(digits, NULL, 10) : 0;
    *rest = digits + length;
    if (port < 1 || port > UINT16_MAX || (**rest && **rest != '/'))
        return "the port must be a number from 1 to 65535";
    url->port = (unsigned)port;
    return NULL;
}

static const char *take_export(const char *rest, struct nbd_url *url)
{
    if (*rest && *rest++ != '/')
        return "expected nbd://HOST[:PORT][/EXPORT]";
    for (char *out = url->name; *rest; out++) {
        *out = *rest++;
        if (*out != '%')
            continue;
        if (!isxdigit((unsigned char)rest[0]) || !isxdigit((unsigned char)rest[1]) ||
            starts_with(rest, "00"))
            return "a % in the export's name needs two hexadecimal digits, other than 00";
        *out = (char)strtoul((char[]){rest[0], rest[1], '\0'}, NULL, 16);
        rest += 2;
    }
    return NULL;
}

static const char *check_text(const char *place)
{
    if (!starts_with(place, SCHEME))
        return "only nbd:// is supported, which is NBD over TCP without TLS";
    if (strlen(place) >= NBD_URL_MAX)
        return "an NBD URL has at most 255 bytes";
    for (const char *at = place; *at; at++)
        if (*at == ' ' || iscntrl((unsigned char)*at))
            return "an NBD URL has no spaces or control characters; write a space as %20";
    return strpbrk(place, "?#") ? "an NBD URL takes no ? or #; in a name, write %3F or %23" : NULL;
}

const char *nbd_url_parse(const char *place, struct nbd_url *url)
{
    *url = (struct nbd_url){.port = NBD_DEFAULT_PORT};
    const char *fault = check_text(place);
    if (fault)
        return fault;
    const char *rest = place + strlen(SCHEME);
    fault = take_host(&rest, url);
    if (!fault)
        fault = take_port(&rest, url);
    return fault ? fault : take_export(rest, url);
}

bool nbd_url_same(const char *a, const char *b)
{
    struct nbd_url x, y;
    return !nbd_url_parse(a, &x) && !nbd_url_parse(b, &y) && x.port == y.port &&
           strcmp(x.host, y.host) == 0 && strcmp(x.name, y.name) == 0;
}
