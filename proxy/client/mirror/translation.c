#include "proxy/client/mirror/translation.h"

#include "proxy/client/mirror/token.h"
#include "proxy/config/text.h"
#include "proxy/http/syntax.h"

static void write_start(struct buf *out, struct str method, struct str url, bool is_http10)
{
    struct str rest = url;
    str_cut(&rest, '/');
    buf_printf(out, "%.*s %.*s HTTP/1.%d\r\n", STR_ARGS(method), STR_ARGS(url), !is_http10);
    field_write(out, STR("Host"), url_leading_authority(str_skip(rest, 1)));
}

static struct request *finish(struct buf *text, struct problem *problem)
{
    buf_add(text, STR("\r\n"));
    problem_out_of_memory(problem);
    struct request *request = text->failed ? NULL : request_from_text(buf_str(text), problem);
    buf_free(text);
    return request;
}

static bool are_codings_known(struct str codings)
{
    while (codings.len > 0) {
        struct str coding = syntax_leading_token(syntax_cut_member(&codings));
        if (!text_is_among(coding, "gzip deflate identity"))
            return false;
    }
    return true;
}

/* What can stay does, so that a client of the proxy finds the same variant. */
static void write_field(struct buf *out, const struct field *field, unsigned flags)
{
    struct str basic;
    if (field->id == FIELD_AUTHORIZATION && token_is_own(field->value, &basic)) {
        if (basic.len > 0)
            buf_printf(out, "Authorization: Basic %.*s\r\n", STR_ARGS(basic));
    } else if (flags & WANT_WHOLE_TEXT && text_is_among(field->name, "Accept-Encoding") &&
               !are_codings_known(field->value)) {
        field_write(out, field->name, STR("gzip"));
    } else {
        field_write(out, field->name, field->value);
    }
}

struct request *translate_request(const struct request *asked, struct str url, unsigned flags,
                                  struct problem *problem)
{
    /* The client's cookies are for the proxy's address, and would reach every listed host. */
    field_set omit = FIELD_BIT(HOST) | FIELD_BIT(COOKIE) |
                     (flags & DROP_CREDENTIALS ? FIELD_BIT(AUTHORIZATION) : 0) |
                     (flags & WANT_WHOLE_TEXT ? FIELD_BIT(RANGE) | FIELD_BIT(IF_RANGE) : 0);
    struct buf text = {0};
    write_start(&text, asked->method_name, url, asked->is_http10);
    for (size_t i = 0; i < asked->fields.count; i++) {
        const struct field *field = &asked->fields.items[i];
        if (!field->hop_by_hop && !field_set_has(omit, field->id))
            write_field(&text, field, flags);
    }
    if (flags & SKIP_CACHE)
        field_write(&text, STR("Cache-Control"), STR("no-cache, no-store"));
    if (asked->framing.kind == FRAMING_CHUNKED)
        field_write(&text, STR("Transfer-Encoding"), STR("chunked"));
    field_write(&text, STR("Connection"), asked->keep_alive ? STR("keep-alive") : STR("close"));
    return finish(&text, problem);
}

struct request *translate_to_probe(const struct request *asked, const char *method, struct str url,
                                   struct problem *problem)
{
    struct buf text = {0};
    write_start(&text, str_of(method), url, false);
    fields_write_only(&text, &asked->fields, FIELD_BIT(VIA) | FIELD_BIT(USER_AGENT));
    return finish(&text, problem);
}
