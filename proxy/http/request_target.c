#include "proxy/http/request_target.h"

#include <arpa/inet.h>
#include <sodium.h>

#include "base/address.h"
#include "proxy/http/syntax.h"

struct target_parts {
    struct str scheme; /* with its "://" */
    struct str authority, path;
};

static enum target_form form_of(const struct request *request)
{
    if (request->method == METHOD_CONNECT)
        return TARGET_AUTHORITY;
    if (str_equal(request->target, STR("*")))
        return TARGET_ASTERISK;
    return request->target.ptr[0] == '/' ? TARGET_ORIGIN : TARGET_ABSOLUTE;
}

static const char *parse_target(struct request *request, struct str host)
{
    struct url *url = &request->url;
    if (request->form == TARGET_ABSOLUTE)
        return url_parse(url, request->target);
    if (request->form == TARGET_AUTHORITY)
        return url_parse_authority(url, request->target, 0);
    enum scheme scheme = url->scheme;
    const char *fault = url_parse_authority(url, host, scheme_port(scheme));
    url->scheme = scheme;
    url->path = request->target;
    return fault ? fault : url_check_path(request->target);
}

static struct target_parts split_target(const struct request *request, struct str host)
{
    struct str target = request->target;
    if (request->form == TARGET_ORIGIN)
        return (struct target_parts){STR(""), host, target};
    if (request->form == TARGET_AUTHORITY)
        return (struct target_parts){STR(""), target, STR("")};
    struct str scheme = str_take(target, syntax_leading_token(target).len + STR("://").len);
    struct str rest = str_skip(target, scheme.len), authority = url_leading_authority(rest);
    return (struct target_parts){scheme, authority, str_skip(rest, authority.len)};
}

/* Reads 127.1, 0x7f.0.0.01 and 2130706433 as the client's own resolver would. */
static bool write_ipv4(struct buf *out, struct str name)
{
    char text[URL_HOST_MAX + 1];
    struct in_addr address;
    if (str_ends_with(name, STR(".")))
        name.len--;
    if (!str_copy(text, sizeof text, name) || !inet_aton(text, &address))
        return false;
    buf_add(out, str_of(inet_ntop(AF_INET, &address, text, sizeof text)));
    return true;
}

static void write_host(struct buf *out, struct str host)
{
    struct buf decoded = {0};
    url_write_decoded(&decoded, host);
    out->failed |= decoded.failed;
    if (!syntax_is_token(buf_str(&decoded))) /* no escape may become a delimiter */
        buf_add(out, host);
    else if (!write_ipv4(out, buf_str(&decoded)))
        buf_add(out, buf_str(&decoded));
    buf_free(&decoded);
}

static void write_authority(struct buf *out, struct str authority, bool has_port)
{
    const char *colon = memrchr(authority.ptr, ':', authority.len);
    struct str host = colon ? str_take(authority, (size_t)(colon - authority.ptr)) : authority;
    struct address address;
    /* wget, urllib and some SSH helpers leave an IPv6 address in CONNECT without brackets. */
    if (has_port && str_contains(host, ':') && address_parse(&address, host, 0))
        buf_printf(out, "[%.*s]", STR_ARGS(host));
    else
        write_host(out, host);
    buf_add(out, str_skip(authority, host.len));
}

static void write_path(struct buf *out, struct str path)
{
    for (size_t i = 0; i < path.len && path.ptr[i] != '#'; i++)
        buf_add(out, path.ptr[i] == ' ' ? STR("%20") : (struct str){path.ptr + i, 1});
}

/* Points `target`, and `*host` if the authority came from there, at repaired text. */
static void rewrite_target(struct request *request, struct target_parts parts, struct str *host)
{
    struct buf *out = &request->rewritten;
    struct str authority = url_without_userinfo(parts.authority);
    buf_add(out, parts.scheme);
    write_authority(out, authority, request->form == TARGET_AUTHORITY);
    size_t path_start = out->len;
    write_path(out, parts.path);

    struct str text = buf_str(out), path = str_skip(text, path_start);
    *host = str_skip(str_take(text, path_start), parts.scheme.len);
    request->target = request->form == TARGET_ORIGIN ? path : text;
    request->repairs |= (authority.len == parts.authority.len ? 0 : REPAIR_BIT(USERINFO)) |
                        (str_equal(*host, authority) ? 0 : REPAIR_BIT(HOST)) |
                        (str_equal(path, parts.path) ? 0 : REPAIR_BIT(PATH));
}

static void write_basic_credentials(struct buf *out, struct str userinfo)
{
    struct buf login = {0};
    url_write_decoded(&login, userinfo);
    if (!str_contains(userinfo, ':'))
        buf_add_char(&login, ':');
    size_t size = sodium_base64_encoded_len(login.len, sodium_base64_VARIANT_ORIGINAL);
    buf_add(out, STR("Basic "));
    out->failed |= login.failed;
    if (buf_reserve(out, size)) {
        sodium_bin2base64(out->ptr + out->len, size, (const unsigned char *)login.ptr, login.len,
                          sodium_base64_VARIANT_ORIGINAL);
        out->len += size - 1;
    }
    buf_free(&login);
}

/* FTP has no other way to log in, and the field makes the reply private to the cache. */
static bool keep_ftp_login(struct request *request, struct str authority, struct problem *problem)
{
    size_t length = authority.len - url_without_userinfo(authority).len; /* with the '@' */
    if (request->url.scheme != SCHEME_FTP || length <= 1 ||
        fields_have(&request->fields, FIELD_BIT(AUTHORIZATION)))
        return true;
    write_basic_credentials(&request->login, str_take(authority, length - 1));
    if (request->login.failed)
        return problem_out_of_memory(problem);
    return fields_add(&request->fields, STR("Authorization"), buf_str(&request->login)) ||
           problem_set(problem, 431, "The request has over %d header fields.", FIELDS_MAX);
}

static bool repair_target(struct request *request, struct str host, struct problem *problem)
{
    struct target_parts parts = split_target(request, host);
    rewrite_target(request, parts, &host);
    if (request->rewritten.failed)
        return problem_out_of_memory(problem);
    if (request->target.len > REQUEST_TARGET_MAX)
        return problem_set(problem, 414, "The URL is longer than %d bytes.", REQUEST_TARGET_MAX);
    const char *fault = parse_target(request, host);
    if (fault)
        return problem_set(problem, 400, "The URL is not valid: %s.", fault);
    return keep_ftp_login(request, parts.authority, problem);
}

/* Leaves at most one Host, without userinfo. Only a target in origin form depends on it. */
static bool read_host(struct request *request, struct str *host, struct problem *problem)
{
    struct fields *fields = &request->fields;
    size_t count = fields_count(fields, FIELD_HOST);
    struct str given =
        count > 1 ? fields_get_agreed(fields, FIELD_HOST) : fields_get(fields, FIELD_HOST);
    if (count > 1 && given.len == 0)
        return problem_set(problem, 400, "The request has more than one Host field.");
    *host = url_without_userinfo(given);
    if (host->len < given.len && request->form == TARGET_ORIGIN)
        return problem_set(problem, 400, "The Host field has a user's name in it.");
    if (count > 1 || (count == 0 && !request->is_http10))
        request->repairs |= REPAIR_BIT(HOST);
    if (host->len < given.len)
        request->repairs |= REPAIR_BIT(USERINFO);
    if (count <= 1 && host->len == given.len)
        return true;
    fields_remove(fields, FIELD_HOST);
    return fields_add(fields, STR("Host"), *host);
}

/* Over TLS the site is known, so Host may be missing or lack the port. */
static bool needs_site(struct str host, const struct url *site)
{
    struct str with_colon = str_take(site->authority, host.len + 1);
    return host.len == 0 || (site->port != scheme_port(SCHEME_HTTPS) && with_colon.len > host.len &&
                             str_ends_with(with_colon, STR(":")) &&
                             str_equal_nocase(str_take(with_colon, host.len), host));
}

bool request_read_target(struct request *request, const struct url *tls_site,
                         struct problem *problem)
{
    struct str host = {0};
    request->form = form_of(request);
    if (!read_host(request, &host, problem))
        return false;
    if (request->form == TARGET_ASTERISK) {
        request->url = (struct url){0};
        return request->method == METHOD_OPTIONS ||
               problem_set(problem, 400, "The URL is not valid: only OPTIONS may ask for *.");
    }
    if (tls_site && request->form == TARGET_ORIGIN) {
        request->url.scheme = SCHEME_HTTPS;
        if (needs_site(host, tls_site))
            return repair_target(request, tls_site->authority, problem);
    }
    return (!parse_target(request, host) && !request->url.has_userinfo) ||
           repair_target(request, host, problem);
}
