#include "proxy/client/mirror/link.h"

#include "proxy/http/syntax.h"

static bool skip_escaped_slash(struct str *text)
{
    static const char *const spellings[] = {"\\/", "\\u002f", "&#x2f;", "&#47;"};
    for (size_t i = 0; i < COUNT_OF(spellings); i++) {
        if (syntax_skip_prefix(text, str_of(spellings[i])))
            return true;
    }
    return false;
}

/* A plain slash means the same in JSON and in HTML. Other escapes stay. */
static void write_with_plain_slashes(struct buf *out, struct str link)
{
    while (link.len > 0) {
        size_t plain = str_starts_with(link, STR("\\\\")) ? 2 : 1;
        if (skip_escaped_slash(&link)) {
            buf_add_char(out, '/');
            continue;
        }
        while (plain < link.len && link.ptr[plain] != '\\' && link.ptr[plain] != '&')
            plain++;
        buf_add(out, str_take(link, plain));
        link = str_skip(link, plain);
    }
}

/* Takes the scheme and authority off a link. Returns false if the link is to stay as it is. */
static bool take_site(struct url *url, struct str *link, const struct url *page)
{
    bool is_plain = syntax_skip_prefix(link, STR("http://"));
    if (!is_plain && !syntax_skip_prefix(link, STR("https://")) &&
        !syntax_skip_prefix(link, STR("//"))) {
        *url = *page;
        return str_starts_with(*link, STR("/"));
    }
    struct str authority = url_leading_authority(*link);
    *link = str_skip(*link, authority.len);
    if (url_parse_authority(url, authority, scheme_port(SCHEME_HTTPS)) || url->has_userinfo)
        return false;
    url->scheme = SCHEME_HTTPS;
    /* A registry behind a TLS front may call itself http://. A port of its own is not for TLS. */
    return !is_plain || url->port == scheme_port(SCHEME_HTTPS);
}

static void write_mirror_site(struct buf *out, const struct link_context *context,
                              const struct url *url)
{
    bool is_elsewhere =
        url->port != context->page->port || !str_equal_nocase(url->host, context->page->host);
    buf_add(out, STR("http://"));
    buf_add(out, context->mirror);
    buf_add(out, context->is_anonymous && is_elsewhere ? STR(MIRROR_PATH ANONYMOUS_MARK)
                                                       : STR(MIRROR_PATH));
    buf_add(out, url->authority);
}

static bool write_changed(struct buf *out, const struct link_context *context, struct str link,
                          bool *is_mirrored)
{
    struct url url;
    struct str rest = link;
    if (!take_site(&url, &rest, context->page))
        return false;
    struct str fragment = rest;
    url.path = str_cut(&fragment, '#');
    *is_mirrored = url.path.len > 0 ? rules_find_registry(context->rules, &url)
                                    : rules_registry_of_host(context->rules, url.host);
    if (*is_mirrored)
        write_mirror_site(out, context, &url);
    else if (link.ptr[0] == '/') /* the client would take the rest from the mirror's URL */
        url_write_site(out, &url);
    else
        return false;
    buf_add(out, rest);
    return true;
}

bool link_write(struct buf *out, const struct link_context *context, struct str link)
{
    struct buf plain = {0};
    bool is_mirrored = false;
    write_with_plain_slashes(&plain, link);
    out->failed |= plain.failed;
    if (!write_changed(out, context, buf_str(&plain), &is_mirrored))
        buf_add(out, link);
    buf_free(&plain);
    return is_mirrored;
}
