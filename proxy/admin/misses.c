#include "proxy/admin/misses.h"

#include <ctype.h>
#include <sodium.h>

#include "base/numbers.h"
#include "proxy/config/quantity.h"
#include "proxy/log/access.h"

enum {
    SUGGESTED_TTL_SECONDS = 3600
};

json_t *misses_with_reason(json_t *object, enum miss_reason reason)
{
    bool has_one = reason != MISS_NONE;
    object =
        json_with(object, "reason", has_one ? json_string(miss_reason_token(reason)) : json_null());
    return json_with(object, "reason_text",
                     has_one ? json_string(miss_reason_text(reason)) : json_null());
}

/* Rules of one name are one rule, so each URL's needs its own. */
static void write_heading(struct buf *out, struct str url)
{
    unsigned char hash[crypto_generichash_BYTES_MIN];
    crypto_generichash(hash, sizeof hash, (const unsigned char *)url.ptr, url.len, NULL, 0);
    buf_printf(out, "[rule cache-%02x%02x%02x]\n", hash[0], hash[1], hash[2]);
}

/* Whatever a pattern or a config file could take for more than itself is escaped. */
static void write_pattern(struct buf *out, struct str path)
{
    buf_add(out, STR("path = ^"));
    for (size_t i = 0; i < path.len; i++) {
        unsigned char c = (unsigned char)path.ptr[i];
        if (c == '.')
            buf_add(out, STR("\\."));
        else if (isalnum(c) || c == '/' || c == '-' || c == '_')
            buf_add_char(out, (char)c);
        else
            buf_printf(out, "\\x%02x", c);
    }
    buf_add(out, STR("$\n"));
}

static void apply_remedy(struct ruling *ruling, const struct rank *rank)
{
    uint64_t size = rank->tally.sent_bytes / u64_max(rank->tally.requests, 1);
    if (rank->remedy == REMEDY_DEFAULT_TTL) {
        ruling->freshness.mode = LIFETIME_DEFAULT;
        ruling->freshness.lifetime = SUGGESTED_TTL_SECONDS;
    } else { /* with room for its next version */
        ruling->max_object_size = u64_divide_up(size + size / 4, 1 << 20) << 20;
    }
}

/* The new rule hides the URL's present one, so it repeats all that this does. */
static void write_effects(struct buf *out, const struct ruling *ruling)
{
    const struct freshness_rule *freshness = &ruling->freshness;
    if (freshness->mode != LIFETIME_FROM_ORIGIN) {
        buf_add(out, freshness->mode == LIFETIME_DEFAULT ? STR("default_ttl = ") : STR("ttl = "));
        duration_write(out, freshness->lifetime * UINT64_C(1000));
        buf_add_char(out, '\n');
    }
    if (ruling->max_object_size > 0) {
        buf_add(out, STR("max_object_size = "));
        size_write(out, ruling->max_object_size);
        buf_add_char(out, '\n');
    }
    const struct {
        const char *key;
        bool is_on;
    } switches[] = {
        {"immutable", freshness->immutable},
        {"ignore_query", ruling->ignores_query},
        {"follow_redirects", ruling->follows_redirects},
        {"https", ruling->use_https},
        {"pin", ruling->pins},
    };
    for (size_t i = 0; i < COUNT_OF(switches); i++) {
        if (switches[i].is_on)
            buf_printf(out, "%s = yes\n", switches[i].key);
    }
}

static void write_rule(struct buf *out, const struct rank *rank, const struct url *url,
                       struct ruling ruling, struct str path)
{
    if (ruling.name)
        buf_printf(out, "# Before [rule %s], since the first match applies.\n", ruling.name);
    write_heading(out, rank_name(rank));
    buf_printf(out, "host = %.*s\n", STR_ARGS(url->host));
    write_pattern(out, path);
    apply_remedy(&ruling, rank);
    write_effects(out, &ruling);
}

/* Whether the rules have gained it since, or keep the URL out of the cache on purpose. */
static bool is_settled(const struct ruling *ruling, const struct rank *rank)
{
    if (ruling->action != RULE_CACHE)
        return true;
    if (rank->remedy == REMEDY_DEFAULT_TTL)
        return ruling->freshness.mode != LIFETIME_FROM_ORIGIN;
    return ruling->max_object_size >= rank->tally.sent_bytes / u64_max(rank->tally.requests, 1);
}

static json_t *describe_rule(const struct rank *rank, const struct rules *rules)
{
    struct url url;
    if (rank->remedy == REMEDY_NONE || rank->name_size >= SHOWN_URL_MAX ||
        url_parse(&url, rank_name(rank)) || str_contains(url.host, '*'))
        return json_null();
    struct buf key = {0}, text = {0};
    struct path path;
    struct ruling ruling = rules_apply(rules, &url, &key);
    path_read(&path, url.path);
    if (!is_settled(&ruling, rank) && path.shape != PATH_AMBIGUOUS)
        write_rule(&text, rank, &url, ruling, path.meant);
    json_t *rule = text.len > 0 && !text.failed ? json_stringn(text.ptr, text.len) : NULL;
    path_free(&path);
    buf_free(&key);
    buf_free(&text);
    return rule ? rule : json_null();
}

json_t *misses_describe_repeat(const struct rank *rank, const struct rules *rules)
{
    json_t *out = json_pack("{s:o, s:o, s:o, s:o}", "url", json_text(rank_name(rank)), "repeats",
                            json_count(rank->tally.requests), "repeated_bytes",
                            json_count(rank->tally.sent_bytes), "rule", describe_rule(rank, rules));
    return misses_with_reason(out, rank->reason);
}
