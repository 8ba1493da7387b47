#include "proxy/admin/explain.h"
#include "proxy/admin/visit.h"
#include "proxy/cli/remote.h"

/* One more URL fits after this many bytes, however it has to be encoded. */
enum {
    BATCH_BYTES = VISIT_BODY_MAX / 2
};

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
    size_t end = *next + PARAMS_MAX;
    for (; *next < invocation->argument_count && *next < end && form.len < BATCH_BYTES; ++*next)
        params_write(&form, "url", str_of(invocation->arguments[*next]));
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

enum exit_code command_purge(const struct invocation *invocation)
{
    for (size_t i = 0; i < invocation->argument_count; i++) {
        struct url url;
        struct problem problem;
        if (!explain_parse_url(&url, str_of(invocation->arguments[i]), &problem))
            return command_fail(invocation, EXIT_USAGE, "%s Nothing was purged.", problem.cause);
    }
    json_t *urls = json_array();
    enum exit_code code = purge_all(invocation, urls);
    json_decref(urls);
    return code;
}
