#include "proxy/rules/url_conditions.h"

#include "proxy/rules/path.h"

static bool has_ports(const struct url_conditions *conditions)
{
    static const struct port_set none;
    return memcmp(&conditions->port, &none, sizeof none) != 0;
}

static bool has_host_patterns(const struct url_conditions *conditions)
{
    return conditions->host_pattern.count > 0 || conditions->except_host_pattern.count > 0;
}

static bool has_patterns(const struct url_conditions *conditions)
{
    return conditions->url.count > 0 || conditions->except_url.count > 0 ||
           conditions->path_and_query.count > 0 || conditions->except_path_and_query.count > 0;
}

bool url_conditions_are_set(const struct url_conditions *conditions)
{
    return has_ports(conditions) || has_host_patterns(conditions) || has_patterns(conditions);
}

bool url_conditions_index(struct url_conditions *conditions)
{
    conditions->has_ports = has_ports(conditions);
    conditions->has_host_patterns = has_host_patterns(conditions);
    conditions->has_patterns = has_patterns(conditions);
    return url_conditions_are_set(conditions);
}

static bool fits(const struct patterns *patterns, const struct patterns *exceptions,
                 struct str subject)
{
    return (patterns->count == 0 || patterns_match(patterns, subject) != PATTERN_MISSED) &&
           patterns_match(exceptions, subject) != PATTERN_MATCHED;
}

static void write_authority(struct buf *out, const struct url *url, bool with_port)
{
    bool is_ipv6 = str_contains(url->host, ':');
    buf_add(out, is_ipv6 ? STR("[") : STR(""));
    buf_add_lower(out, str_take(url->host, url->host.len - str_ends_with(url->host, STR("."))));
    buf_add(out, is_ipv6 ? STR("]") : STR(""));
    if (with_port) {
        buf_add_char(out, ':');
        buf_add_number(out, url->port);
    }
}

static bool fits_host(const struct url_conditions *conditions, const struct url *url)
{
    struct buf host = {0};
    write_authority(&host, url, false);
    bool holds = host.failed ||
                 fits(&conditions->host_pattern, &conditions->except_host_pattern, buf_str(&host));
    buf_free(&host);
    return holds;
}

static bool fits_tunnel(const struct url_conditions *conditions, const struct url *url,
                        struct buf *text)
{
    write_authority(text, url, true);
    return conditions->path_and_query.count == 0 &&
           fits(&conditions->url, &conditions->except_url, buf_str(text));
}

static bool fits_spelling(const struct url_conditions *conditions, struct str url,
                          size_t site_length)
{
    return fits(&conditions->url, &conditions->except_url, url) &&
           fits(&conditions->path_and_query, &conditions->except_path_and_query,
                str_skip(url, site_length));
}

/* As Squid decodes: %00 stays, and %% is one %. Returns whether there was either. */
static bool decode_loosely(struct buf *out, struct str text)
{
    bool is_odd = false;
    while (text.len > 0) {
        int escaped = path_escape_at(text);
        bool is_doubled = str_starts_with(text, STR("%%"));
        buf_add_char(out, (char)(escaped > 0 ? escaped : text.ptr[0]));
        text = str_skip(text, escaped > 0 ? 3 : 1U + is_doubled);
        is_odd |= is_doubled || escaped == 0;
    }
    return is_odd;
}

/* The URL is tried as it was written, and as an origin may resolve it. */
static bool fits_url(const struct url_conditions *conditions, const struct url *url,
                     const struct path *path, struct buf *text)
{
    struct str rest = url->path, query = str_skip(url->path, str_cut(&rest, '?').len);
    buf_add(text, scheme_name(url->scheme));
    buf_add(text, STR("://"));
    write_authority(text, url, url->port != scheme_port(url->scheme));
    size_t site_length = text->len;
    bool is_odd = decode_loosely(text, path->written);
    is_odd |= decode_loosely(text, query);
    if (path->shape == PATH_AMBIGUOUS || fits_spelling(conditions, buf_str(text), site_length))
        return true;
    if (path->shape == PATH_PLAIN && !is_odd)
        return false;
    text->len = site_length;
    buf_add(text, path->meant);
    path_decode(text, query);
    return fits_spelling(conditions, buf_str(text), site_length);
}

bool url_conditions_hold(const struct url_conditions *conditions, const struct url *url,
                         bool is_tunnel)
{
    if (conditions->has_ports && !port_set_has(&conditions->port, url->port))
        return false;
    if (conditions->has_host_patterns && !fits_host(conditions, url))
        return false;
    if (!conditions->has_patterns)
        return true;
    struct buf text = {0};
    struct path path;
    path_read(&path, url->path);
    bool holds =
        is_tunnel ? fits_tunnel(conditions, url, &text) : fits_url(conditions, url, &path, &text);
    holds |= text.failed;
    path_free(&path);
    buf_free(&text);
    return holds;
}
