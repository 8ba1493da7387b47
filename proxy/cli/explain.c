#include "proxy/admin/explain.h"

#include <inttypes.h>

#include "proxy/admin/human.h"
#include "proxy/admin/params.h"
#include "proxy/cli/remote.h"

static bool says(const json_t *object, const char *path, const char *text)
{
    return strcmp(json_text_at(object, path), text) == 0;
}

static void add_url(struct buf *text, const json_t *result)
{
    buf_printf(text, "%s", json_text_at(result, "url"));
}

static void add_rule(struct buf *text, const json_t *result)
{
    const char *name = json_string_value(json_at(result, "rule"));
    buf_printf(text, "%s", name ? name : "none");
}

static void add_action(struct buf *text, const json_t *result)
{
    bool over_https = json_flag_at(result, "fetch_over_https") && !says(result, "action", "deny");
    buf_printf(text, "%s%s%s", json_text_at(result, "action"),
               over_https ? ", and fetch over HTTPS" : "",
               json_flag_at(result, "follows_redirects") ? "; redirects are followed" : "");
}

static void add_decryption(struct buf *text, const json_t *result)
{
    if (json_is_boolean(json_at(result, "decrypted")))
        buf_printf(text, "%s",
                   json_flag_at(result, "decrypted")
                       ? "yes, for the clients of https.listen"
                       : "no: a CONNECT is a tunnel, and nothing in it is cached");
}

static void add_registry(struct buf *text, const json_t *result)
{
    static const struct {
        const char *name, *meaning;
    } roles[] = {
        {"file", "a file that never changes"},
        {"index", "an index, served stale in an outage if it is public"},
        {"pass", "passed through, as logins and uploads are"},
        {"other", "not part of the protocol; passed through if it has credentials"},
    };
    const json_t *registry = json_at(result, "registry");
    for (size_t i = 0; i < COUNT_OF(roles); i++) {
        if (says(registry, "role", roles[i].name))
            buf_printf(text, "%s: %s", json_text_at(registry, "protocol"), roles[i].meaning);
    }
    if (json_is_string(json_at(registry, "digest")))
        buf_printf(text, "; stored only if it is %s", json_text_at(registry, "digest"));
}

static void add_key(struct buf *text, const json_t *result)
{
    buf_printf(text, "%s", json_text_at(result, "key"));
}

static void add_freshness(struct buf *text, const json_t *result)
{
    const json_t *freshness = json_at(result, "freshness");
    struct human lifetime = human_duration(json_count_at(freshness, "lifetime_seconds"));
    if (says(freshness, "mode", "override") && json_count_at(freshness, "lifetime_seconds") == 0)
        buf_printf(text, "revalidated for every request");
    else if (says(freshness, "mode", "override"))
        buf_printf(text, "%s, whatever the origin says", lifetime.text);
    else if (says(freshness, "mode", "default"))
        buf_printf(text, "%s, unless the origin gives a lifetime", lifetime.text);
    else
        buf_printf(text, "as the origin says");
    if (json_flag_at(freshness, "immutable"))
        buf_printf(text, "; immutable");
}

static void add_limits(struct buf *text, const json_t *result)
{
    const json_t *names = json_at(result, "limits");
    for (size_t i = 0; i < json_array_size(names); i++) {
        const char *name = json_string_value(json_array_get(names, i));
        buf_printf(text, "%s%s", i > 0 ? ", " : "", name ? name : "");
    }
}

static void add_object(struct buf *text, const json_t *cached)
{
    buf_printf(text, "status %" PRIu64 ", %s", json_count_at(cached, "status"),
               human_bytes(json_count_at(cached, "length")).text);
    if (json_count_at(cached, "slices") > 1)
        buf_printf(text, " (%" PRIu64 " of %" PRIu64 " slices)",
                   json_count_at(cached, "slices_present"), json_count_at(cached, "slices"));
    buf_printf(text, ", %s (age %s, lifetime %s)",
               json_flag_at(cached, "fresh") ? "fresh" : "stale",
               human_duration(json_count_at(cached, "age_seconds")).text,
               human_duration(json_count_at(cached, "lifetime_seconds")).text);
    if (json_flag_at(cached, "private"))
        buf_printf(text, ", private (the origin is asked for each client)");
}

static void add_cached(struct buf *text, const json_t *result)
{
    const json_t *cached = json_at(result, "cached");
    uint64_t variants = json_count_at(cached, "variants");
    if (says(cached, "what", "object"))
        add_object(text, cached);
    else if (says(cached, "what", "variants"))
        buf_printf(text, "%" PRIu64 " variant%s by %s", variants, human_plural(variants),
                   json_text_at(cached, "vary"));
    else
        buf_printf(text, "%s",
                   json_is_object(cached) ? "nothing" : "unknown: no server is running");

    bool in_memory = json_flag_at(cached, "in_memory");
    if (in_memory)
        buf_printf(text, ", in memory");
    if (json_flag_at(cached, "on_disk"))
        buf_printf(text, "%s on disk", in_memory ? " and" : ",");
    if (json_flag_at(cached, "pinned"))
        buf_printf(text, says(cached, "what", "nothing") ? ", but the next version will be pinned"
                                                         : ", pinned");
}

static void add_reason(struct buf *text, const json_t *result)
{
    if (json_is_string(json_at(result, "cached.reason")))
        buf_printf(text, "%s (%s)", json_text_at(result, "cached.reason_text"),
                   json_text_at(result, "cached.reason"));
}

static void describe(struct buf *out, const json_t *result)
{
    static const struct row {
        const char *label;
        void (*add)(struct buf *text, const json_t *result);
    } rows[] = {
        {"URL", add_url},
        {"Rule", add_rule},
        {"Registry", add_registry},
        {"Action", add_action},
        {"Decrypted", add_decryption},
        {"Key", add_key},
        {"Freshness", add_freshness},
        {"Limits", add_limits},
        {"Cached", add_cached},
        {"Why not", add_reason},
    };
    for (const struct row *row = rows; row < rows + COUNT_OF(rows); row++) {
        struct buf text = {0};
        row->add(&text, result);
        if (text.len > 0)
            command_add_row(out, row->label, buf_str(&text));
        out->failed |= text.failed;
        buf_free(&text);
    }
    if (json_is_string(json_at(result, "manager")))
        command_add_row(out, "Manager", str_of(json_text_at(result, "manager")));
}

static struct str text_of(const char *option)
{
    return str_of(option ? option : "");
}

static void write_if_given(struct buf *form, const char *name, struct str value)
{
    if (value.len > 0)
        params_write(form, name, value);
}

/* The server's word comes first, since the file may have changed since it was started. */
enum exit_code command_explain(const struct invocation *invocation)
{
    struct url url;
    struct problem problem;
    struct str text = str_of(invocation->arguments[0]);
    struct str client = text_of(invocation->client), user = text_of(invocation->user),
               method = text_of(invocation->method);
    struct requester requester;
    struct address address;
    if (!explain_parse_url(&url, text, &problem) ||
        !explain_read_requester(&requester, &address, client, user, method, &problem))
        return command_fail(invocation, EXIT_USAGE, "%s", problem.cause);

    struct buf form = {0};
    struct answer answer;
    params_write(&form, "url", text);
    write_if_given(&form, "client", client);
    write_if_given(&form, "user", user);
    write_if_given(&form, "method", method);
    remote_ask(invocation->config, &(struct question){.path = "/explain", .form = &form}, &answer);
    buf_free(&form);
    if (answer.code == EXIT_NO_SERVER)
        return command_print(invocation, explain_ruling(invocation->config, &requester, &url),
                             describe);
    if (answer.code != EXIT_DONE)
        return remote_fail(invocation, &answer);
    return command_print(invocation, answer.json, describe);
}
