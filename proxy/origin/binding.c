#include "proxy/origin/binding.h"

#include "base/hash.h"
#include "proxy/http/syntax.h"
#include "proxy/origin/pool.h"

static bool names_scheme(const struct fields *fields, struct str name)
{
    for (size_t i = 0; i < fields->count; i++) {
        struct str rest = fields->items[i].value;
        while (rest.len > 0 && str_equal_nocase(fields->items[i].name, name)) {
            struct str scheme = syntax_leading_token(syntax_cut_member(&rest));
            if (str_equal_nocase(scheme, STR("NTLM")) || str_equal_nocase(scheme, STR("Negotiate")))
                return true;
        }
    }
    return false;
}

bool binding_is_offered(const struct fields *reply)
{
    return names_scheme(reply, STR("WWW-Authenticate"));
}

struct binding *binding_for(struct binding *binding, const struct request *request)
{
    bool is_login = fields_have(&request->fields, FIELD_BIT(AUTHORIZATION)) &&
                    names_scheme(&request->fields, STR("Authorization"));
    if (!is_login && binding->site == 0)
        return NULL;
    uint64_t site = hash_text(request->url.host) + request->url.port;
    if (is_login && site != binding->site) {
        binding_end(binding);
        binding->site = site;
    }
    return site == binding->site ? binding : NULL;
}

void binding_end(struct binding *binding)
{
    connection_free(binding->idle);
}
