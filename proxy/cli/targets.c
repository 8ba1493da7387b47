#include "proxy/cli/targets.h"

#include "proxy/admin/explain.h"
#include "proxy/admin/params.h"
#include "proxy/cache/objects/selection.h"

enum exit_code targets_check(const struct invocation *invocation, const char *command,
                             const char *done)
{
    bool selects = invocation->flags & OPTION_SELECTORS;
    if (selects == (invocation->argument_count > 0))
        return command_fail(invocation, EXIT_USAGE,
                            "%s needs a URL, or else --host, --prefix or --pattern. See "
                            "wisecache %s --help.",
                            command, command);
    for (size_t i = 0; i < invocation->argument_count; i++) {
        struct url url;
        struct problem problem;
        struct str text = str_of(invocation->arguments[i]);
        if (!key_is_shared(text) && !explain_parse_url(&url, text, &problem))
            return command_fail(invocation, EXIT_USAGE, "%s Nothing was %s.", problem.cause, done);
    }
    return EXIT_DONE;
}

/* Sends as many URLs from `*next` on as one request can carry. */
static bool post_batch(const struct invocation *invocation, const char *path, size_t *next,
                       struct answer *answer)
{
    struct buf form = {0};
    for (size_t i = 0; *next < invocation->argument_count && remote_has_room(&form, i); i++)
        params_write(&form, "url", str_of(invocation->arguments[(*next)++]));
    struct question question = {.path = path, .form = &form, .changes = true};
    bool succeeded = remote_ask(invocation->config, &question, answer);
    buf_free(&form);
    return succeeded;
}

static bool add_reply(json_t *sum, const json_t *reply)
{
    for (void *at = json_object_iter(sum); at; at = json_object_iter_next(sum, at)) {
        json_t *total = json_object_iter_value(at);
        json_t *more = json_object_get(reply, json_object_iter_key(at));
        if (json_is_integer(total))
            json_integer_set(total, json_integer_value(total) + json_integer_value(more));
        else if (json_array_extend(total, more) != 0)
            return false;
    }
    return true;
}

enum exit_code targets_post(const struct invocation *invocation, const char *path, json_t **result)
{
    enum exit_code code = EXIT_DONE;
    json_t *sum = NULL;
    for (size_t next = 0; code == EXIT_DONE && next < invocation->argument_count;) {
        struct answer answer;
        if (!post_batch(invocation, path, &next, &answer))
            code = remote_fail(invocation, &answer);
        else if (!sum)
            sum = json_incref(answer.json);
        else if (!add_reply(sum, answer.json))
            code = command_fail(invocation, EXIT_FAILED, "there is not enough memory.");
        json_decref(answer.json);
    }
    if (code == EXIT_DONE)
        *result = sum;
    else
        json_decref(sum);
    return code;
}
