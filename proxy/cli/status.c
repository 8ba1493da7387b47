#include "proxy/admin/summary.h"
#include "proxy/cli/remote.h"

static void describe(struct buf *out, const json_t *status)
{
    summary_write(out, status, command_add_row);
}

enum exit_code command_status(const struct invocation *invocation)
{
    struct answer answer;
    if (!remote_ask(invocation->config, &(struct question){.path = "/status"}, &answer))
        return remote_fail(invocation, &answer);
    return command_print(invocation, answer.json, describe);
}
