#include "proxy/rules/url_conditions.h"

#include "proxy/rules/path.h"

static bool has_ports(const struct url_conditions *conditions)
{
    static const struct port_set none;
    return memcmp(&conditions->port, &none, sizeof none) != 0;
}

static bool has_patterns(const struct url_conditions *conditions)
{
    return conditions->url.count > 0 || conditions->except_url.count > 0 ||
           conditions->path_and_query.count > 0 || conditions->except_path_and_query.count > 0;
}

bool url_conditions_are_set(const struct url_conditions *conditions)
{
    return has_ports(conditions) || has_patterns(conditions);
}

bool url_conditions_index(struct url_conditions *conditions)
{
    conditions->has_ports = has_ports(conditions);
    conditions->has_patterns = has_patterns(conditions);
    return conditions->has_ports || conditions->has_patterns;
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

/* The path is tried as it was written, and as an origin may resolve it. */
static bool fits_url(const struct url_conditions *conditions, const struct url *url,
                     const struct path *path, struct buf *text)
{
    struct str rest = url->path, query = str_skip(url->path, str_cut(&rest, '?').len);
    buf_add(text, scheme_name(url->scheme));
    buf_add(text, STR("://"));
    write_authority(text, url, url->port != scheme_port(url->scheme));
    size_t site_length = text->len;
    path_decode(text, path->written);
    path_decode(text, query);
    if (path->shape == PATH_AMBIGUOUS || fits_spelling(conditions, buf_str(text), site_length))
        return true;
    if (path->shape == PATH_PLAIN)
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
