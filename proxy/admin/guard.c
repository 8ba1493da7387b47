#include "proxy/admin/guard.h"

#include <sodium.h>

enum {
    BASIC_CREDENTIALS_MAX = 256
};

/* Any port will do, so that a tunnel or a forwarded port works. */
static bool is_own_host(const struct admin_guard *guard, const struct endpoints *ends,
                        struct str host)
{
    struct address literal;
    if (address_parse(&literal, host, 0))
        return address_is_loopback(&literal) || address_is_unspecified(&literal) ||
               address_same_ip(&literal, &ends->local);
    return str_equal_nocase(host, STR("localhost")) ||
           str_equal_nocase(host, str_of(guard->hostname));
}

static bool is_same_origin(const struct request *request)
{
    const struct str scheme = STR("http://");
    size_t count = fields_count(&request->fields, FIELD_ORIGIN);
    struct str origin = fields_get(&request->fields, FIELD_ORIGIN);
    return count == 0 || (count == 1 && str_starts_with(origin, scheme) &&
                          str_equal_nocase(str_skip(origin, scheme.len), request->url.authority));
}

/* A browser can ask its user only for Basic credentials: the token is then the password. */
static bool is_basic_token(const struct admin_token *token, struct str encoded)
{
    char text[BASIC_CREDENTIALS_MAX];
    struct str decoded = {text, 0};
    if (sodium_base642bin((unsigned char *)text, sizeof text, encoded.ptr, encoded.len, NULL,
                          &decoded.len, NULL, sodium_base64_VARIANT_ORIGINAL) != 0)
        return false;
    str_cut(&decoded, ':');
    return token_matches(token, decoded);
}

static bool has_token(const struct admin_token *token, const struct request *request)
{
    struct str credentials = fields_get(&request->fields, FIELD_AUTHORIZATION);
    struct str scheme = str_cut(&credentials, ' ');
    if (str_equal_nocase(scheme, STR("Bearer")))
        return token_matches(token, str_trim(credentials));
    return str_equal_nocase(scheme, STR("Basic")) && is_basic_token(token, str_trim(credentials));
}

bool guard_admits(const struct admin_guard *guard, const struct endpoints *ends,
                  const struct request *request, struct problem *problem)
{
    if (request->form != TARGET_ORIGIN)
        return problem_set(problem, 400,
                           "This is the admin port. The proxy's port is set by proxy.listen.");
    if (!is_own_host(guard, ends, request->url.host))
        return problem_set(problem, 403,
                           "The Host field names another machine. Use this one's address.");
    if (!is_same_origin(request))
        return problem_set(problem, 403, "Requests from other sites' pages are refused.");

    bool only_reads = request->method == METHOD_GET || request->method == METHOD_HEAD;
    if ((only_reads && address_is_loopback(&ends->remote)) || has_token(&guard->token, request))
        return true;
    return problem_set(problem, 401,
                       "This needs the token from " TOKEN_FILE " in the server's state directory, "
                       "as a Bearer token or a Basic password.");
}
