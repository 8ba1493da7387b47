#include "proxy/client/mirror/token.h"

#include "proxy/http/json.h"
#include "proxy/http/syntax.h"

#define OWN_TOKEN "wisecache."

bool challenge_find(struct str challenges, struct str name, struct str *value)
{
    for (bool is_bearer = false; challenges.len > 0;) {
        struct str member = syntax_cut_member(&challenges), word = syntax_leading_token(member);
        struct str rest = str_trim(str_skip(member, word.len));
        if (!str_starts_with(rest, STR("="))) {
            is_bearer = str_equal_nocase(word, STR("Bearer"));
            member = rest;
        }
        if (is_bearer && str_equal_nocase(str_trim(str_cut(&member, '=')), name)) {
            member = str_trim(member);
            *value =
                syntax_is_quoted(member) ? (struct str){member.ptr + 1, member.len - 2} : member;
            return member.len > 0;
        }
    }
    return false;
}

static void write_escaped(struct buf *out, struct str text)
{
    for (size_t i = 0; i < text.len; i++) {
        char c = text.ptr[i];
        if (syntax_is_token_byte(c) && !strchr("%&+#", c))
            buf_add_char(out, c);
        else
            buf_printf(out, "%%%02X", (unsigned char)c);
    }
}

void token_write_realm(struct buf *out, struct str mirror, struct str registry)
{
    buf_printf(out, "http://%.*s" TOKEN_PATH "%s", STR_ARGS(mirror),
               registry.len > 0 ? "?ns=" : "");
    write_escaped(out, registry);
}

/* The registry knows its repositories without the host that the client puts before them. */
static void write_scope(struct buf *out, struct str written, struct str prefix)
{
    struct buf decoded = {0};
    for (char separator = '='; written.len > 0; separator = '+') {
        buf_clear(&decoded);
        url_write_decoded(&decoded, str_cut(&written, '+'));
        out->failed |= decoded.failed;
        struct str scope = buf_str(&decoded);
        buf_add_char(out, separator);
        if (syntax_skip_prefix(&scope, STR("repository:"))) {
            write_escaped(out, STR("repository:"));
            syntax_skip_prefix(&scope, prefix);
        }
        write_escaped(out, scope);
    }
    buf_free(&decoded);
}

static void begin_parameter(struct buf *out, size_t start, struct str name)
{
    buf_add_char(out, str_contains(str_skip(buf_str(out), start), '?') ? '&' : '?');
    buf_add(out, name);
}

void token_write_url(struct buf *out, struct str challenges, struct str query, struct str prefix)
{
    size_t start = out->len;
    struct str value;
    if (challenge_find(challenges, STR("realm"), &value))
        buf_add(out, value);
    if (challenge_find(challenges, STR("service"), &value)) {
        begin_parameter(out, start, STR("service="));
        write_escaped(out, value);
    }
    while (query.len > 0) {
        struct str parameter = value = str_cut(&query, '&'), name = str_cut(&value, '=');
        if (str_equal(name, STR("scope"))) {
            begin_parameter(out, start, name);
            write_scope(out, value, prefix);
        } else if (!str_equal(name, STR("service")) && !str_equal(name, STR("ns"))) {
            begin_parameter(out, start, parameter);
        }
    }
}

void token_write_own(struct buf *out, struct str authorization)
{
    struct buf token = {0};
    buf_add(&token, STR(OWN_TOKEN));
    if (syntax_skip_prefix(&authorization, STR("Basic ")))
        buf_add(&token, str_trim(authorization));
    json_t *reply = token.failed ? NULL : json_pack("{s:o}", "token", json_text(buf_str(&token)));
    out->failed |= !reply;
    json_write(out, reply);
    json_decref(reply);
    buf_free(&token);
}

bool token_is_own(struct str authorization, struct str *basic)
{
    *basic = authorization;
    return syntax_skip_prefix(basic, STR("Bearer " OWN_TOKEN));
}
