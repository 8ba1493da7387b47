#include "proxy/origin/redirects.h"

#include "base/clock.h"
#include "proxy/http/restate.h"
#include "proxy/rules/rules.h"

enum {
    REDIRECTS_MAX = 10,
    CARRIED_FIELDS = 4,
};

#define PLAIN_DOWNLOAD_MAX UINT64_C(50000000000)

struct redirects {
    unsigned count;
    bool has_left_origin;
    struct origin_request first; /* it holds the request, once there is another */
    struct buf carried[CARRIED_FIELDS];
};

/* What registries say of a file in their redirect to it, and their clients need. */
static const char *const carried_names[CARRIED_FIELDS] = {"Docker-Content-Digest", "X-Linked-Etag",
                                                          "X-Linked-Size", "X-Repo-Commit"};

static bool is_redirect(int status)
{
    return status == 301 || status == 302 || status == 303 || status == 307 || status == 308;
}

/* Any field may be a credential, so those that another origin gets are listed. */
static bool is_for_any_origin(const struct field *field)
{
    const field_set harmless = FIELD_BIT(ACCEPT_ENCODING) | FIELD_BIT(CACHE_CONTROL) |
                               FIELD_BIT(IF_MATCH) | FIELD_BIT(IF_MODIFIED_SINCE) |
                               FIELD_BIT(IF_NONE_MATCH) | FIELD_BIT(IF_RANGE) |
                               FIELD_BIT(IF_UNMODIFIED_SINCE) | FIELD_BIT(PRAGMA) |
                               FIELD_BIT(RANGE) | FIELD_BIT(USER_AGENT) | FIELD_BIT(VIA);
    return field_set_has(harmless, field->id) || str_equal_nocase(field->name, STR("Accept"));
}

/* A host that moves its client from port 80 to HTTPS on 443 is still the same party. */
static bool stays_at_origin(const struct url *from, const struct url *to)
{
    bool is_secured = from->port == scheme_port(SCHEME_HTTP) && to->scheme == SCHEME_HTTPS &&
                      to->port == scheme_port(SCHEME_HTTPS);
    return url_is_same_origin(from, to) || (is_secured && str_equal_nocase(from->host, to->host));
}

static bool can_follow(const struct url *from, const struct url *to)
{
    return to->scheme == SCHEME_HTTPS || (to->scheme == SCHEME_HTTP && from->scheme == SCHEME_HTTP);
}

/* Clients share the reply, so a rule that is only for some of them has no say. */
static const char *find_denying_rule(const struct rules *rules, struct str method,
                                     const struct url *url)
{
    struct buf key = {0};
    struct ruling ruling = rules_apply(rules, url, &key);
    buf_free(&key);
    if (ruling.action == RULE_DENY)
        return ruling.name;
    return rules_deny_everybody(
        rules, &(struct requester){.method = method, .wall_ms = clock_wall()}, url);
}

/* As for a client's own request. The route checks the addresses. */
static bool is_permitted(const struct config *config, struct str method, const struct url *url,
                         struct problem *problem)
{
    if (!port_set_has(&config->proxy.http_ports, url->port) || url->port == scheme_port(SCHEME_FTP))
        return problem_set(problem, 403,
                           "The origin redirects to port %u, which HTTP requests may not reach.",
                           url->port);
    const char *rule = find_denying_rule(config->rules, method, url);
    return !rule ||
           problem_set(problem, 403, "The origin redirects to %.*s, which the rule \"%s\" denies.",
                       STR_ARGS(url->host), rule);
}

/* The first request is sent once more, if need be, and its redirect goes to the client. */
static enum redirect_step leave_to_client(struct redirects *redirects,
                                          struct origin_request *origin_request)
{
    if (redirects->count == 0)
        return REDIRECT_DONE;
    request_release(origin_request->request);
    *origin_request = redirects->first;
    origin_request->follows_redirects = false;
    redirects->first.request = NULL;
    return REDIRECT_AGAIN;
}

static void carry_fields(struct redirects *redirects, const struct fields *fields)
{
    for (size_t i = 0; i < CARRIED_FIELDS && !redirects->has_left_origin; i++) {
        if (redirects->carried[i].len == 0)
            buf_add(&redirects->carried[i], fields_get_named(fields, str_of(carried_names[i])));
    }
}

static enum redirect_step follow(struct redirects *redirects, struct origin_request *origin_request,
                                 const struct url *target)
{
    struct problem unused;
    struct request *request = origin_request->request;
    bool stays = stays_at_origin(&origin_request->url, target);
    struct request *next = request_restate(request, request->method_name, target,
                                           stays ? NULL : is_for_any_origin, &unused);
    if (!next)
        return leave_to_client(redirects, origin_request);
    redirects->has_left_origin |= !stays;
    if (redirects->count++ == 0)
        redirects->first = *origin_request;
    else
        request_release(request);
    origin_request->request = next;
    origin_request->url = next->url;
    return REDIRECT_AGAIN;
}

/* Hugging Face's client takes a file this large only by Xet, to which the redirect points it. */
static bool is_for_xet(const struct request *request, const struct fields *fields)
{
    uint64_t size;
    return request->method == METHOD_HEAD && fields_get_named(fields, STR("X-Xet-Hash")).len > 0 &&
           str_to_number(fields_get_named(fields, STR("X-Linked-Size")), &size) &&
           size > PLAIN_DOWNLOAD_MAX;
}

static enum redirect_step take_redirect(struct redirects *redirects, const struct config *config,
                                        struct origin_request *origin_request,
                                        const struct fields *fields, struct problem *problem)
{
    const struct url *base = &origin_request->url;
    struct str location = fields_get_agreed(fields, FIELD_LOCATION);
    struct buf text = {0};
    struct url target;
    enum redirect_step step = REDIRECT_FAILED;
    carry_fields(redirects, fields);
    if (location.len == 0 || !url_write_location(&text, base, location) || text.failed ||
        url_parse(&target, buf_str(&text)) || !can_follow(base, &target) ||
        is_for_xet(origin_request->request, fields))
        step = leave_to_client(redirects, origin_request);
    else if (redirects->count == REDIRECTS_MAX)
        problem_set(problem, 502, "The origin has redirected more than %d times.", REDIRECTS_MAX);
    else if (is_permitted(config, origin_request->request->method_name, &target, problem))
        step = follow(redirects, origin_request, &target);
    buf_free(&text);
    return step;
}

/* It wants a login of its own, or its URL is signed for GET alone. */
static bool needs_client(const struct redirects *redirects, const struct request *request,
                         int status)
{
    return redirects->has_left_origin &&
           (status == 401 || (request->method == METHOD_HEAD && (status == 403 || status == 405)));
}

/* What another origin says of itself must not be taken for the first one's word. */
static void drop_foreign_fields(struct fields *fields)
{
    fields_remove(fields, FIELD_SET_COOKIE);
    for (struct field *field = fields->items; field < fields->items + fields->count; field++)
        field->hop_by_hop |= str_equal_nocase(field->name, STR("Alt-Svc")) ||
                             str_equal_nocase(field->name, STR("Strict-Transport-Security"));
}

/* The last reply's lifetime does not say for how long the first URL will lead to it. */
static void amend(const struct redirects *redirects, struct response *response)
{
    struct fields *fields = &response->fields;
    bool is_personal = fields_have(&redirects->first.request->fields, FIELD_BIT(AUTHORIZATION));
    fields_remove(fields, FIELD_CONTENT_LOCATION); /* it may hold the signature */
    fields_remove(fields, FIELD_LOCATION);
    if (redirects->has_left_origin)
        drop_foreign_fields(fields);
    response->is_doubtful |= !fields_add(fields, STR("Cache-Control"),
                                         is_personal ? STR("no-cache, private") : STR("no-cache"));
    for (size_t i = 0; i < CARRIED_FIELDS && response->status < 400; i++) {
        struct str name = str_of(carried_names[i]), value = buf_str(&redirects->carried[i]);
        if (value.len > 0 && fields_get_named(fields, name).len == 0)
            response->is_doubtful |= !fields_add(fields, name, value);
    }
}

enum redirect_step redirects_take(struct redirects *redirects, const struct config *config,
                                  struct origin_request *origin_request, struct response *response,
                                  struct problem *problem)
{
    if (is_redirect(response->status))
        return take_redirect(redirects, config, origin_request, &response->fields, problem);
    if (needs_client(redirects, origin_request->request, response->status))
        return leave_to_client(redirects, origin_request);
    if (redirects->count > 0)
        amend(redirects, response);
    return REDIRECT_DONE;
}

struct redirects *redirects_new(void)
{
    return calloc(1, sizeof(struct redirects));
}

void redirects_free(struct redirects *redirects)
{
    if (!redirects)
        return;
    request_release(redirects->first.request);
    for (size_t i = 0; i < CARRIED_FIELDS; i++)
        buf_free(&redirects->carried[i]);
    free(redirects);
}
