/* pin and unpin. */
#include <inttypes.h>

#include "proxy/admin/human.h"
#include "proxy/cli/pages.h"
#include "proxy/cli/targets.h"

struct pin_command {
    const char *name, *done, *path, *matching_path;
    void (*describe_selection)(struct buf *out, const json_t *result);
};

static void describe_urls(struct buf *out, const json_t *result)
{
    const json_t *urls = json_at(result, "urls");
    for (size_t i = 0; i < json_array_size(urls); i++) {
        const json_t *item = json_array_get(urls, i);
        command_add_row(out, json_text_at(item, "result"), str_of(json_text_at(item, "url")));
        if (json_is_string(json_at(item, "reason")))
            command_add_row(out, "", str_of(json_text_at(item, "reason")));
    }
}

static void describe_selection(struct buf *out, const char *done, const json_t *result)
{
    uint64_t changed = json_count_at(result, "changed"), refused = json_count_at(result, "refused");
    buf_printf(out, "%s %" PRIu64 " URL%s.\n", done, changed, human_plural(changed));
    if (refused > 0)
        buf_printf(out, "Refused %" PRIu64 ". The last: %s\n", refused,
                   json_text_at(result, "reason"));
    if (json_flag_at(result, "this_node_only"))
        buf_printf(out, "That is this node's share. Run the command on the other nodes too.\n");
}

static void describe_pinned(struct buf *out, const json_t *result)
{
    describe_selection(out, "Pinned", result);
}

static void describe_unpinned(struct buf *out, const json_t *result)
{
    describe_selection(out, "Unpinned", result);
}

static enum exit_code add_page(const struct invocation *invocation, const json_t *page,
                               void *context)
{
    json_t **sum = context;
    const json_t *refusing =
        json_is_string(json_at(*sum, "reason")) && json_count_at(page, "refused") == 0 ? *sum
                                                                                       : page;
    json_t *next = json_pack(
        "{s:o, s:o, s:O, s:O}", "changed",
        json_count(json_count_at(*sum, "changed") + json_count_at(page, "changed")), "refused",
        json_count(json_count_at(*sum, "refused") + json_count_at(page, "refused")), "reason",
        json_at(refusing, "reason"), "this_node_only", json_at(page, "this_node_only"));
    json_decref(*sum);
    *sum = next;
    return next ? EXIT_DONE : command_fail(invocation, EXIT_FAILED, "there is not enough memory.");
}

static enum exit_code run(const struct invocation *invocation, struct pin_command command)
{
    enum exit_code code = targets_check(invocation, command.name, command.done);
    if (code != EXIT_DONE)
        return code;
    json_t *result = NULL;
    bool selects = invocation->flags & OPTION_SELECTORS;
    struct question matching = {.path = command.matching_path, .changes = true};
    code = selects ? pages_walk(invocation, matching, add_page, &result)
                   : targets_post(invocation, command.path, &result);
    if (code != EXIT_DONE) {
        json_decref(result);
        return code;
    }
    bool has_refusals = json_count_at(result, "refused") > 0;
    code = command_print(invocation, result, selects ? command.describe_selection : describe_urls);
    return has_refusals ? EXIT_FAILED : code;
}

enum exit_code command_pin(const struct invocation *invocation)
{
    return run(invocation,
               (struct pin_command){"pin", "pinned", "/pin", "/pin/matching", describe_pinned});
}

enum exit_code command_unpin(const struct invocation *invocation)
{
    return run(invocation, (struct pin_command){"unpin", "unpinned", "/unpin", "/unpin/matching",
                                                describe_unpinned});
}
