/* The values of [cluster] that are like no others. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "proxy/config/config.h"
#include "proxy/config/quantity.h"
#include "proxy/config/text.h"
#include "proxy/config/types.h"
#include "proxy/http/url.h"

static bool read_seconds(const struct value *value)
{
    return type_duration.read(value) &&
           (*(uint64_t *)value->member % 1000 == 0 ||
            value_check(value, "expected whole seconds, as etcd counts in those"));
}

static void write_seconds(struct buf *out, const void *member)
{
    type_duration.write(out, member);
}

const struct type type_seconds = {.name = "whole seconds",
                                  .read = read_seconds,
                                  .write = write_seconds,
                                  .write_bound = duration_write};

static bool read_etcd_url(const struct value *value)
{
    struct etcd_list *list = value->member;
    struct url url;
    if (list->count == CONFIG_ADDRESSES_MAX)
        return report_error(value->report, "at most %d URLs", CONFIG_ADDRESSES_MAX);
    if (str_contains(value->text, '@')) /* not quoted, as it may hold a password */
        return report_error(value->report, "credentials go in etcd_user and etcd_password_file");
    if (url_parse(&url, value->text) || url.scheme == SCHEME_FTP ||
        (url.path.len > 0 && !str_equal(url.path, STR("/"))))
        return value_check(value, "expected http://HOST:PORT or https://HOST:PORT");
    if (asprintf(&list->items[list->count], "%.*s://%.*s", STR_ARGS(scheme_name(url.scheme)),
                 STR_ARGS(url.authority)) < 0)
        return report_error(value->report, "out of memory");
    list->count++;
    return true;
}

static void write_etcd_urls(struct buf *out, const void *member)
{
    const struct etcd_list *list = member;
    for (size_t i = 0; i < list->count; i++)
        buf_printf(out, "%s\n", list->items[i]);
}

static void release_etcd_urls(void *member)
{
    struct etcd_list *list = member;
    for (size_t i = 0; i < list->count; i++)
        free(list->items[i]);
}

const struct type type_etcd_urls = {.name = "URLs",
                                    .form = WORDS,
                                    .read = read_etcd_url,
                                    .write = write_etcd_urls,
                                    .release = release_etcd_urls};

static bool read_advertised(const struct value *value)
{
    struct str host;
    uint16_t port;
    if (text_is_among(value->text, "auto"))
        return true;
    if (split_port(value->text, &host, &port) || port == 0 ||
        !address_parse(value->member, host, port) || address_is_unspecified(value->member))
        return value_check(value, "expected auto, or the IP address and the port that other nodes "
                                  "connect to, as in 192.168.1.2:3130");
    return true;
}

static void write_advertised(struct buf *out, const void *member)
{
    char text[ADDRESS_TEXT_MAX];
    bool is_auto = ((const struct address *)member)->any.sa_family == AF_UNSPEC;
    buf_add(out, str_of(is_auto ? "auto" : address_format(member, text)));
}

const struct type type_advertised = {
    .name = "`auto` or `IP:PORT`", .read = read_advertised, .write = write_advertised};

static bool is_made_of(struct str text, struct str punctuation)
{
    for (size_t i = 0; i < text.len; i++) {
        if (!isalnum((unsigned char)text.ptr[i]) && !str_contains(punctuation, text.ptr[i]))
            return false;
    }
    return true;
}

static bool read_node_name(const struct value *value)
{
    if (text_is_among(value->text, "auto"))
        return true;
    if (value->text.len > CONFIG_NAME_MAX || !is_made_of(value->text, STR("._-:")))
        return value_check(value, "expected up to 64 letters, digits, dots, colons, - and _");
    return value_copy(value, value->text, value->member);
}

const struct type type_node_name = {.name = "`auto` or a name",
                                    .read = read_node_name,
                                    .write = write_text_or_auto,
                                    .release = release_text};

static bool read_prefix(const struct value *value)
{
    struct str prefix = value->text;
    while (str_ends_with(prefix, STR("/")))
        prefix.len--;
    if (prefix.len == 0 || prefix.len > CONFIG_PREFIX_MAX || !is_made_of(prefix, STR("._-/")))
        return value_check(value, "expected up to 128 letters, digits, dots, slashes, - and _, "
                                  "as in /wisecache");
    return value_copy(value, prefix, value->member);
}

static void write_prefix(struct buf *out, const void *member)
{
    buf_add(out, str_of(*(char *const *)member));
}

const struct type type_prefix = {
    .name = "text", .read = read_prefix, .write = write_prefix, .release = release_text};
