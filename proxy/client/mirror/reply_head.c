#include "proxy/client/mirror/reply_head.h"

#include "proxy/client/mirror/token.h"
#include "proxy/config/text.h"
#include "proxy/http/fields.h"
#include "proxy/http/syntax.h"

#define SITE_FIELDS "Set-Cookie Set-Cookie2 Alt-Svc Strict-Transport-Security Content-Location"
#define BODY_FIELDS                                                                                \
    "Content-Length Content-Encoding Accept-Ranges Content-MD5 Digest Content-Digest Repr-Digest " \
    "X-Checksum-MD5 X-Checksum-SHA1 X-Checksum-SHA256"

bool reply_head_next(struct str *head, struct str name, struct str *value)
{
    while (head->len > 0) {
        struct str line = syntax_cut_line(head);
        if (str_equal_nocase(str_cut(&line, ':'), name)) {
            *value = str_trim(line);
            return true;
        }
    }
    return false;
}

/* A client drops its credentials when it is sent to another host, but here it can't see that. */
static void write_location(struct buf *out, struct link_context context, struct str value,
                           bool had_credentials)
{
    context.is_anonymous = had_credentials;
    link_write(out, &context, value);
}

/* <URL>; rel="next", <URL>; ... */
static void write_links(struct buf *out, const struct link_context *context, struct str value)
{
    while (str_contains(value, '>')) {
        struct str link = str_cut(&value, '>');
        bool is_link = str_contains(link, '<');
        buf_add(out, str_cut(&link, '<'));
        if (is_link) {
            buf_add_char(out, '<');
            link_write(out, context, link);
        }
        buf_add_char(out, '>');
    }
    buf_add(out, value);
}

static void write_challenges(struct buf *out, const struct link_context *context, struct str value)
{
    struct str realm;
    if (!challenge_find(value, STR("realm"), &realm)) {
        buf_add(out, value);
        return;
    }
    size_t offset = (size_t)(realm.ptr - value.ptr);
    buf_add(out, str_take(value, offset));
    size_t start = out->len;
    if (!link_write(out, context, realm)) {
        out->len = start;
        token_write_realm(out, context->mirror, context->page->authority);
    }
    buf_add(out, str_skip(value, offset + realm.len));
}

static void write_field(struct buf *out, struct str name, struct str value,
                        const struct link_context *context, struct head_changes changes)
{
    buf_printf(out, "%.*s: ", STR_ARGS(name));
    if (text_is_among(name, "Location"))
        write_location(out, *context, value, changes.had_credentials);
    else if (text_is_among(name, "Link"))
        write_links(out, context, value);
    else if (changes.is_from_registry && text_is_among(name, "WWW-Authenticate"))
        write_challenges(out, context, value);
    else if (changes.has_new_body && text_is_among(name, "ETag") && syntax_is_quoted(value))
        buf_printf(out, "W/%.*s", STR_ARGS(value));
    else
        buf_add(out, value);
    buf_add(out, STR("\r\n"));
}

void reply_head_write(struct buf *out, struct str head, const struct link_context *context,
                      struct head_changes changes)
{
    buf_add(out, syntax_cut_line(&head));
    buf_add(out, STR("\r\n"));
    while (head.len > 0) {
        struct str value = syntax_cut_line(&head), name = str_cut(&value, ':');
        if (!text_is_among(name, SITE_FIELDS) &&
            !(changes.has_new_body && text_is_among(name, BODY_FIELDS)))
            write_field(out, name, str_trim(value), context, changes);
    }
    /* To a browser all listed hosts are one site here, so none may act in that site's name. */
    field_write(out, STR("Content-Security-Policy"), STR("sandbox"));
}
