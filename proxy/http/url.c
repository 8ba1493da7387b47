#include "proxy/http/url.h"

#include <ctype.h>

#include "base/address.h"
#include "proxy/http/syntax.h"

static const struct {
    const char *name;
    uint16_t port;
} schemes[] = {
    [SCHEME_HTTP] = {"http", 80},
    [SCHEME_HTTPS] = {"https", 443},
    [SCHEME_FTP] = {"ftp", 21},
};

struct str scheme_name(enum scheme scheme)
{
    return str_of(schemes[scheme].name);
}

uint16_t scheme_port(enum scheme scheme)
{
    return schemes[scheme].port;
}

/* The text up to the first byte that is one of the two. */
static struct str take_until(struct str text, char one, char other)
{
    size_t length = 0;
    while (length < text.len && text.ptr[length] != one && text.ptr[length] != other)
        length++;
    return str_take(text, length);
}

/* The length of the text up to and with its last `c`; 0 if it has none. */
static size_t length_through_last(struct str text, char c)
{
    const char *last = text.len > 0 ? memrchr(text.ptr, c, text.len) : NULL;
    return last ? (size_t)(last + 1 - text.ptr) : 0;
}

static bool is_name_byte(char c)
{
    char lower = ascii_lower(c);
    return (lower >= 'a' && lower <= 'z') || syntax_is_digit(c) || c == '-' || c == '_' || c == '.';
}

/* No top-level domain is a number, so resolvers try to read such a name as an IPv4 address. */
static bool ends_in_number(struct str name)
{
    if (str_ends_with(name, STR(".")))
        name.len--;
    struct str label = str_skip(name, length_through_last(name, '.'));
    bool is_hex = syntax_skip_prefix(&label, STR("0x"));
    for (size_t i = 0; i < label.len; i++) {
        if (is_hex ? !isxdigit((unsigned char)label.ptr[i]) : !syntax_is_digit(label.ptr[i]))
            return false;
    }
    return true;
}

static const char *check_name(struct str name)
{
    if (name.len == 0)
        return "the host is missing";
    if (name.len > URL_HOST_MAX)
        return "the host name is too long";
    for (size_t i = 0; i < name.len; i++) {
        if (!is_name_byte(name.ptr[i]))
            return "the host name holds a character that is not allowed";
        if (name.ptr[i] == '.' && (i == 0 || name.ptr[i - 1] == '.'))
            return "the host name has an empty label";
    }
    struct address address;
    if (ends_in_number(name) && !address_parse(&address, name, 0))
        return "an IPv4 address must be four decimal numbers without leading zeros";
    return NULL;
}

/* Leaves in `*rest` what follows the host. */
static const char *take_host(struct str *rest, struct str *host)
{
    if (!syntax_skip_prefix(rest, STR("["))) {
        *host = take_until(*rest, ':', ':');
        *rest = str_skip(*rest, host->len);
        return check_name(*host);
    }
    if (!str_contains(*rest, ']'))
        return "the IPv6 address lacks its closing bracket";
    *host = str_cut(rest, ']');
    struct address address;
    if (!str_contains(*host, ':') || !address_parse(&address, *host, 0))
        return "the text in brackets is not an IPv6 address without a zone";
    return NULL;
}

struct str url_without_userinfo(struct str authority)
{
    return str_skip(authority, length_through_last(authority, '@'));
}

const char *url_parse_authority(struct url *url, struct str authority, uint16_t default_port)
{
    struct str rest = url_without_userinfo(authority);
    *url = (struct url){
        .has_userinfo = rest.len < authority.len,
        .authority = rest,
        .path = STR(""),
    };
    const char *fault = take_host(&rest, &url->host);
    if (fault)
        return fault;
    if (rest.len > 0 && !syntax_skip_prefix(&rest, STR(":")))
        return "only a port may follow the host";
    if (rest.len == 0 && default_port == 0)
        return "the port is missing";
    uint64_t port = default_port;
    if (rest.len > 0 && (!str_to_number(rest, &port) || port == 0 || port > UINT16_MAX))
        return "the port is not a number from 1 to 65535";
    url->port = (uint16_t)port;
    return NULL;
}

const char *url_check_path(struct str path)
{
    if (str_contains(path, '#'))
        return "a fragment is not allowed";
    if (str_contains(path, ' ') || syntax_printable_length(path) < path.len)
        return "the path holds a space or a control character";
    return NULL;
}

struct str url_leading_authority(struct str text)
{
    struct str authority = take_until(text, '/', '?');
    return str_cut(&authority, '#');
}

static const char *parse_after_scheme(struct url *url, enum scheme scheme, struct str text)
{
    struct str authority = url_leading_authority(text);
    const char *fault = url_parse_authority(url, authority, scheme_port(scheme));
    url->scheme = scheme;
    url->path = str_skip(text, authority.len);
    return fault ? fault : url_check_path(url->path);
}

const char *url_parse(struct url *url, struct str absolute)
{
    if (syntax_skip_prefix(&absolute, STR("http://")))
        return parse_after_scheme(url, SCHEME_HTTP, absolute);
    if (syntax_skip_prefix(&absolute, STR("https://")))
        return parse_after_scheme(url, SCHEME_HTTPS, absolute);
    if (syntax_skip_prefix(&absolute, STR("ftp://")))
        return parse_after_scheme(url, SCHEME_FTP, absolute);
    return "the scheme is missing or not supported: a URL must start with http://, https:// or "
           "ftp://";
}

void url_write_decoded(struct buf *out, struct str text)
{
    for (size_t i = 0; i < text.len; i++) {
        char c = text.ptr[i];
        if (c == '%' && i + 2 < text.len && syntax_hex_value(text.ptr[i + 1]) >= 0 &&
            syntax_hex_value(text.ptr[i + 2]) >= 0) {
            c = (char)(syntax_hex_value(text.ptr[i + 1]) * 16 + syntax_hex_value(text.ptr[i + 2]));
            i += 2;
        }
        buf_add_char(out, c);
    }
}

void url_write_site(struct buf *out, const struct url *url)
{
    buf_add(out, scheme_name(url->scheme));
    buf_add(out, STR("://"));
    buf_add(out, url->authority);
}

void url_write_path(struct buf *out, const struct url *url)
{
    if (url->path.len == 0 || url->path.ptr[0] != '/')
        buf_add_char(out, '/');
    buf_add(out, url->path);
}

static void write_origin(struct buf *out, const struct url *url)
{
    bool is_ipv6 = str_contains(url->host, ':');
    buf_add(out, scheme_name(url->scheme));
    buf_add(out, STR("://"));
    if (is_ipv6)
        buf_add_char(out, '[');
    buf_add_lower(out, url->host);
    if (is_ipv6)
        buf_add_char(out, ']');
    if (url->port != scheme_port(url->scheme)) {
        buf_add_char(out, ':');
        buf_add_number(out, url->port);
    }
}

void url_write(struct buf *out, const struct url *url)
{
    write_origin(out, url);
    url_write_path(out, url);
}

static struct str without_query(struct str path)
{
    return take_until(path, '?', '?');
}

/*
 * Adds a relative path to the one in `out`, which starts at `root` and ends in a slash, and acts on
 * "." and ".." as RFC 3986 section 5.2.4 says.
 */
static void write_segments(struct buf *out, size_t root, struct str segments)
{
    while (segments.len > 0 && !out->failed) {
        bool has_slash = str_contains(segments, '/');
        struct str segment = str_cut(&segments, '/');
        if (str_equal(segment, STR(".."))) {
            struct str parent = {out->ptr + root, out->len - root - 1};
            if (parent.len > 0)
                out->len = root + length_through_last(parent, '/');
        } else if (!str_equal(segment, STR("."))) {
            buf_add(out, (struct str){segment.ptr, segment.len + has_slash});
        }
    }
}

static void write_resolved_path(struct buf *out, struct str base, struct str reference)
{
    struct str path = without_query(reference);
    struct str query = str_skip(reference, path.len);
    struct str base_path = without_query(base);
    size_t root = out->len;
    buf_add_char(out, '/');
    if (path.len == 0) {
        buf_add(out, str_skip(base_path, 1));
        buf_add(out, query.len > 0 ? query : str_skip(base, base_path.len));
        return;
    }
    if (!syntax_skip_prefix(&path, STR("/"))) {
        struct str folder = str_take(base_path, length_through_last(base_path, '/'));
        write_segments(out, root, str_skip(folder, 1));
    }
    write_segments(out, root, path);
    buf_add(out, query);
}

bool url_is_same_origin(const struct url *a, const struct url *b)
{
    return a->scheme == b->scheme && a->port == b->port && str_equal_nocase(a->host, b->host);
}

static bool write_reference(struct buf *out, const struct url *base, struct str reference,
                            bool may_leave)
{
    reference = str_cut(&reference, '#');
    struct url named;
    const char *fault;
    bool has_authority = true;
    if (str_contains(take_until(reference, '/', '?'), ':')) {
        fault = url_parse(&named, reference);
    } else if (syntax_skip_prefix(&reference, STR("//"))) {
        fault = parse_after_scheme(&named, base->scheme, reference);
    } else {
        has_authority = false;
        named = *base;
        named.path = reference;
        fault = url_check_path(reference);
    }
    if (fault ||
        (may_leave ? named.has_userinfo && has_authority : !url_is_same_origin(base, &named)))
        return false;
    write_origin(out, &named);
    write_resolved_path(out, has_authority ? STR("") : base->path, named.path);
    return true;
}

bool url_write_reference(struct buf *out, const struct url *base, struct str reference)
{
    return write_reference(out, base, reference, false);
}

bool url_write_location(struct buf *out, const struct url *base, struct str reference)
{
    return write_reference(out, base, reference, true);
}
