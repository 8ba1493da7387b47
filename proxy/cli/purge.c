#include <inttypes.h>

#include "proxy/admin/explain.h"
#include "proxy/admin/human.h"
#include "proxy/admin/params.h"
#include "proxy/cache/objects/selection.h"
#include "proxy/cli/pages.h"

static void describe(struct buf *out, const json_t *result)
{
    const json_t *urls = json_at(result, "urls");
    for (size_t i = 0; i < json_array_size(urls); i++) {
        const json_t *item = json_array_get(urls, i);
        command_add_row(out, json_flag_at(item, "purged") ? "purged" : "not cached",
                        str_of(json_text_at(item, "url")));
    }
}

/* Sends as many URLs from `*next` on as one request can carry. */
static bool purge_batch(const struct invocation *invocation, size_t *next, struct answer *answer)
{
    struct buf form = {0};
    for (size_t i = 0; *next < invocation->argument_count && remote_has_room(&form, i); i++)
        params_write(&form, "url", str_of(invocation->arguments[(*next)++]));
    struct question question = {.path = "/purge", .form = &form, .changes = true};
    bool succeeded = remote_ask(invocation->config, &question, answer);
    buf_free(&form);
    return succeeded;
}

static enum exit_code purge_all(const struct invocation *invocation, json_t *urls)
{
    uint64_t purged = 0;
    for (size_t next = 0; next < invocation->argument_count;) {
        struct answer answer;
        if (!purge_batch(invocation, &next, &answer))
            return remote_fail(invocation, &answer);
        purged += json_count_at(answer.json, "purged");
        if (json_array_extend(urls, json_at(answer.json, "urls")) != 0)
            urls = NULL;
        json_decref(answer.json);
    }
    return command_print(
        invocation, json_pack("{s:o, s:O}", "purged", json_count(purged), "urls", urls), describe);
}

static void describe_count(struct buf *out, const json_t *result)
{
    uint64_t purged = json_count_at(result, "purged");
    buf_printf(out, "Purged %" PRIu64 " URL%s.\n", purged, human_plural(purged));
}

static enum exit_code count_page(const struct invocation *invocation, const json_t *page, void *sum)
{
    (void)invocation;
    *(uint64_t *)sum += json_count_at(page, "purged");
    return EXIT_DONE;
}

static enum exit_code purge_selection(const struct invocation *invocation)
{
    uint64_t purged = 0;
    struct question question = {.path = "/purge/matching", .changes = true};
    enum exit_code code = pages_walk(invocation, question, count_page, &purged);
    if (code != EXIT_DONE)
        return code;
    return command_print(invocation, json_pack("{s:o}", "purged", json_count(purged)),
                         describe_count);
}

enum exit_code command_purge(const struct invocation *invocation)
{
    bool selects = invocation->flags & OPTION_SELECTORS;
    if (selects == (invocation->argument_count > 0))
        return command_fail(invocation, EXIT_USAGE,
                            "purge needs a URL, or else --host, --prefix or --pattern. See "
                            "wisecache purge --help.");
    if (selects)
        return purge_selection(invocation);
    for (size_t i = 0; i < invocation->argument_count; i++) {
        struct url url;
        struct problem problem;
        struct str text = str_of(invocation->arguments[i]);
        if (!key_is_shared(text) && !explain_parse_url(&url, text, &problem))
            return command_fail(invocation, EXIT_USAGE, "%s Nothing was purged.", problem.cause);
    }
    json_t *urls = json_array();
    enum exit_code code = purge_all(invocation, urls);
    json_decref(urls);
    return code;
}
