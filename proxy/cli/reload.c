#include "proxy/cache/cache.h"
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
    add_keys(out, "Warnings:", json_at(result, "warnings"));
}

static enum exit_code reload(const struct invocation *invocation, json_t *disk_changes)
{
    struct answer answer;
    struct question question = {.path = "/reload", .changes = true};
    if (!remote_ask(invocation->config, &question, &answer))
        return remote_fail(invocation, &answer);
    if (json_flag_at(answer.json, "reloaded"))
        return command_print(invocation,
                             json_with(answer.json, "disk_changes", json_incref(disk_changes)),
                             describe);
    return remote_fail_with_errors(invocation, &answer);
}

/* The disks are looked at here, since the server's loops must not wait for them. */
enum exit_code command_reload(const struct invocation *invocation)
{
    struct buf sentences = {0};
    char error[STORE_ERROR_MAX];
    enum exit_code code = EXIT_DONE;
    if (!cache_preview_disks(invocation->config, &sentences, error))
        code = command_fail(invocation, EXIT_FAILED, "%s Nothing was reloaded.", error);
    json_t *disk_changes = json_lines(&sentences);
    if (code == EXIT_DONE && !(invocation->flags & OPTION_JSON))
        code = command_print_text(invocation, &sentences);
    if (code == EXIT_DONE)
        code = reload(invocation, disk_changes);
    json_decref(disk_changes);
    buf_free(&sentences);
    return code;
}
