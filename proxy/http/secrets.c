#include "proxy/http/secrets.h"

enum {
    TOKEN_LENGTH_MIN = 16 /* a value this long may be a token, whatever its name */
};

static bool mentions(struct str name, struct str word)
{
    for (; name.len >= word.len; name = str_skip(name, 1)) {
        if (str_equal_nocase(str_take(name, word.len), word))
            return true;
    }
    return false;
}

static bool mentions_any(struct str name, const char *const *words, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (mentions(name, str_of(words[i])))
            return true;
    }
    return false;
}

static bool is_signature(struct str parameter)
{
    static const char *const words[] = {"auth", "cred", "exp",  "hash",   "hmac",   "key", "nonce",
                                        "once", "otp",  "sess", "secret", "ticket", "sig", "token"};
    struct str name = str_cut(&parameter, '=');
    return mentions_any(name, words, COUNT_OF(words)) ||
           (parameter.len > 0 ? parameter.len : name.len) >= TOKEN_LENGTH_MIN;
}

bool secret_is_in_query(struct str path)
{
    str_cut(&path, '?');
    while (path.len > 0) {
        if (is_signature(str_cut(&path, '&')))
            return true;
    }
    return false;
}

/* npm sends two with every request: how it would log in, and a random number for logs. */
bool secret_is_field_name(struct str name)
{
    static const char *const words[] = {"art-api", "auth",      "bearer", "cookie", "cred",
                                        "jwt",     "key",       "otp",    "passw",  "secret",
                                        "sess",    "signature", "ticket", "token"};
    return mentions_any(name, words, COUNT_OF(words)) &&
           !str_equal_nocase(name, STR("npm-auth-type")) &&
           !str_equal_nocase(name, STR("npm-session"));
}

/* A hop-by-hop field, such as Proxy-Authorization, never reaches the origin. */
bool secret_is_in_fields(const struct fields *fields)
{
    for (size_t i = 0; i < fields->count; i++) {
        if (!fields->items[i].hop_by_hop && secret_is_field_name(fields->items[i].name))
            return true;
    }
    return false;
}

void secret_drop_fields(struct buf *head)
{
    struct str rest = buf_str(head);
    size_t kept = str_cut(&rest, '\n').len + 1;
    while (rest.len > 0) {
        struct str line = str_cut(&rest, '\n'), value = line;
        if (secret_is_field_name(str_cut(&value, ':')))
            continue;
        memmove(head->ptr + kept, line.ptr, line.len + 1);
        kept += line.len + 1;
    }
    head->len = kept;
}
