#include "proxy/cli/remote.h"

static void add_keys(struct buf *out, const char *heading, const json_t *keys)
{
    if (json_array_size(keys) > 0)
        buf_printf(out, "%s\n", heading);
    for (size_t i = 0; i < json_array_size(keys); i++)
        buf_printf(out, "  %s\n", json_string_value(json_array_get(keys, i)));
}

static void describe(struct buf *out, const json_t *result)
{
    add_keys(out, "Now in force:", json_at(result, "applied"));
    add_keys(out, "Changed, but in force only after a restart:", json_at(result, "needs_restart"));
    if (out->len == 0)
        buf_printf(out, "Reloaded. No setting has changed.\n");
}

enum exit_code command_reload(const struct invocation *invocation)
{
    struct answer answer;
    struct question question = {.path = "/reload", .changes = true};
    if (!remote_ask(invocation->config, &question, &answer))
        return remote_fail(invocation, &answer);
    if (json_flag_at(answer.json, "reloaded"))
        return command_print(invocation, answer.json, describe);

    struct buf errors = {0};
    const json_t *lines = json_at(answer.json, "errors");
    for (size_t i = 0; i < json_array_size(lines); i++)
        buf_printf(&errors, "%s\n", json_string_value(json_array_get(lines, i)));
    json_decref(answer.json);
    return command_fail_with_lines(invocation, &errors);
}
