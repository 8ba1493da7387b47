#include "proxy/cli/remote.h"
#include "proxy/server/restart/channel.h"

static void describe(struct buf *out, const json_t *result)
{
    buf_printf(out, "Restarted as process %lld. The old one ends when its transfers have.\n",
               json_integer_value(json_at(result, "pid")));
}

enum exit_code command_restart(const struct invocation *invocation)
{
    struct answer answer;
    /* After a start that has failed, the old process has to open the store too. */
    struct question question = {
        .path = "/restart", .changes = true, .extra_ms = 2L * RESTART_START_MS};
    if (!remote_ask(invocation->config, &question, &answer))
        return answer.status != 404
                   ? remote_fail(invocation, &answer)
                   : command_fail(invocation, EXIT_NO_SERVER,
                                  "the running server is too old for this. Stop it, and start it "
                                  "again.");
    if (json_flag_at(answer.json, "restarted"))
        return command_print(invocation, answer.json, describe);
    return remote_fail_with_errors(invocation, &answer);
}
