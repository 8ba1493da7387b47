#include "proxy/admin/explain.h"

#include "base/clock.h"
#include "proxy/admin/misses.h"
#include "proxy/cache/objects/selection.h"
#include "proxy/client/permission.h"
#include "proxy/http/request.h"
#include "proxy/http/syntax.h"
#include "proxy/limit/caps.h"
#include "proxy/rules/rule.h"

enum {
    QUOTED_URL_MAX = 120
};

static const char *const action_names[] = {
    [RULE_CACHE] = "cache",
    [RULE_BYPASS] = "bypass",
    [RULE_DENY] = "deny",
};

static const char *const mode_names[] = {
    [LIFETIME_FROM_ORIGIN] = "origin",
    [LIFETIME_DEFAULT] = "default",
    [LIFETIME_OVERRIDE] = "override",
};

static const char *const role_names[] = {
    [ROLE_OTHER] = "other",
    [ROLE_FILE] = "file",
    [ROLE_INDEX] = "index",
    [ROLE_PASS] = "pass",
};

static const char *const cached_names[] = {
    [CACHED_NOTHING] = "nothing",
    [CACHED_OBJECT] = "object",
    [CACHED_VARIANTS] = "variants",
};

static const char *find_fault(struct url *url, struct str text)
{
    if (text.len > REQUEST_TARGET_MAX)
        return "it is longer than any request may be";
    for (size_t i = 0; i < text.len; i++) {
        if ((unsigned char)text.ptr[i] <= ' ' || text.ptr[i] == 0x7F)
            return "it holds a space or a control character";
    }
    return url_parse(url, text);
}

bool explain_parse_url(struct url *url, struct str text, struct problem *problem)
{
    struct str fragment = text;
    const char *fault = find_fault(url, str_cut(&fragment, '#'));
    return !fault || problem_set(problem, 400, "\"%.*s\" is not a valid URL: %s.",
                                 STR_ARGS(str_take(text, QUOTED_URL_MAX)), fault);
}

bool explain_write_key(struct buf *out, const struct rules *rules, struct str text,
                       struct problem *problem)
{
    struct url url;
    if (key_is_shared(text) && !str_contains(text, '\n'))
        buf_add(out, text);
    else if (explain_parse_url(&url, text, problem))
        rules_apply(rules, &url, out);
    else
        return false;
    return !out->failed || problem_out_of_memory(problem);
}

static json_t *take_text(struct buf *text)
{
    json_t *string = text->failed ? NULL : json_text(buf_str(text));
    buf_free(text);
    return string;
}

static json_t *describe_rule_freshness(const struct freshness_rule *rule)
{
    bool sets_lifetime = rule->mode != LIFETIME_FROM_ORIGIN;
    return json_pack("{s:s, s:o, s:b}", "mode", mode_names[rule->mode], "lifetime_seconds",
                     sets_lifetime ? json_count(rule->lifetime) : json_null(), "immutable",
                     rule->immutable);
}

static json_t *describe_registry(const struct registry_path *path)
{
    if (path->registry == REGISTRY_NONE)
        return json_null();
    struct buf digest = {0};
    if (path->digest.kind != DIGEST_NONE)
        digest_write(&digest, &path->digest);
    return json_pack("{s:s, s:s, s:o}", "protocol", registry_names[path->registry], "role",
                     role_names[path->role], "digest",
                     path->digest.kind != DIGEST_NONE ? take_text(&digest) : json_null());
}

bool explain_read_requester(struct requester *requester, struct address *address, struct str client,
                            struct str user, struct str method, struct problem *problem)
{
    *requester = (struct requester){client.len > 0 ? address : NULL, user,
                                    method.len > 0 ? method : STR("GET"), clock_wall()};
    if (!syntax_is_token(requester->method))
        return problem_set(problem, 400, "The method must be one word, such as POST or CONNECT.");
    return client.len == 0 || address_parse(address, client, 0) ||
           problem_set(problem, 400, "The client must be an IP address, such as 192.168.5.20.");
}

static bool asks_for_tunnel(const struct requester *requester)
{
    return str_equal_nocase(requester->method, STR("CONNECT"));
}

/* As a request meets them: a rule with conditions comes first, unless the URL is denied anyway. */
static struct verdict judge(const struct rules *rules, const struct requester *requester,
                            const struct url *url, const struct ruling *ruling)
{
    bool is_tunnel = asks_for_tunnel(requester);
    struct verdict verdict = rules_judge(rules, requester, url, is_tunnel);
    struct verdict of_url = {ruling->name, ruling->action};
    if (is_tunnel) {
        of_url.name = rules_deny_host(rules, url->host);
        of_url.action = of_url.name ? RULE_DENY : RULE_BYPASS;
    }
    return verdict.name && verdict.action >= of_url.action ? verdict : of_url;
}

static json_t *name_limits(const struct rules *limits, const struct requester *requester,
                           const struct url *url)
{
    struct traffic_kind kind = {url, *requester, .is_connect = asks_for_tunnel(requester)};
    json_t *names = json_array();
    for (size_t i = 0; i < limits->count; i++) {
        if (limit_matches(limits->items[i], &kind))
            json_array_append_new(names, json_text(str_of(limits->items[i]->name)));
    }
    return names;
}

static json_t *describe_decryption(const struct config *config, const struct url *url)
{
    if (url->scheme != SCHEME_HTTPS)
        return json_null();
    return json_boolean(config->https.listen.count > 0 && permission_for_decryption(config, url));
}

json_t *explain_ruling(const struct config *config, const struct requester *requester,
                       const struct url *url)
{
    const struct rules *rules = config->rules;
    struct buf normal = {0}, key = {0};
    url_write(&normal, url);
    struct ruling ruling = rules_apply(rules, url, &key);
    struct verdict verdict = judge(rules, requester, url, &ruling);

    json_t *out = json_with(json_object(), "url", take_text(&normal));
    out = json_with(out, "rule", verdict.name ? json_text(str_of(verdict.name)) : json_null());
    out = json_with(out, "action", json_string(action_names[verdict.action]));
    out = json_with(out, "key", take_text(&key));
    out = json_with(out, "fetch_over_https",
                    json_boolean(url->scheme == SCHEME_HTTPS || ruling.use_https));
    out = json_with(out, "decrypted", describe_decryption(config, url));
    out = json_with(out, "follows_redirects", json_boolean(ruling.follows_redirects));
    out = json_with(out, "registry", describe_registry(&ruling.path));
    out = json_with(out, "freshness", describe_rule_freshness(&ruling.freshness));
    out = json_with(out, "limits", name_limits(config->limits, requester, url));
    return json_with(out, "cached", json_null());
}

/* For a request that makes no demands of its own. */
static bool is_fresh(const struct freshness *freshness, int64_t now_ms)
{
    const struct fields none = {0};
    struct cache_control directives;
    cache_control_of_request(&directives, &none);
    return freshness_judge(freshness, &directives, now_ms) == REUSE_FRESH;
}

static json_t *with_object(json_t *out, const struct cache_report *report, int64_t now_ms)
{
    const struct freshness *freshness = &report->freshness;
    out = json_with(out, "status", json_integer(report->status));
    out = json_with(out, "length", json_count(report->length));
    out = json_with(out, "private", json_boolean(report->is_private));
    out = json_with(out, "slices", json_count(report->slices));
    out = json_with(out, "slices_present", json_count(report->slices_present));
    out = json_with(out, "age_seconds", json_integer(freshness_age(freshness, now_ms)));
    out = json_with(out, "lifetime_seconds", json_count(freshness->lifetime));
    return json_with(out, "fresh", json_boolean(is_fresh(freshness, now_ms)));
}

json_t *explain_report(const struct cache_report *report, int64_t now_ms)
{
    json_t *out =
        json_pack("{s:s, s:b, s:b, s:b}", "what", cached_names[report->what], "in_memory",
                  report->in_memory, "on_disk", report->on_disk, "pinned", report->is_pinned);
    if (report->what == CACHED_OBJECT)
        return with_object(out, report, now_ms);
    if (report->what == CACHED_NOTHING)
        return misses_with_reason(out, report->reason);
    out = json_with(out, "vary", json_text(report->vary));
    return json_with(out, "variants", json_count(report->variants));
}
