#include <inttypes.h>

#include "proxy/admin/human.h"
#include "proxy/cli/pages.h"
#include "proxy/cli/targets.h"

static void describe(struct buf *out, const json_t *result)
{
    const json_t *urls = json_at(result, "urls");
    for (size_t i = 0; i < json_array_size(urls); i++) {
        const json_t *item = json_array_get(urls, i);
        command_add_row(out, json_flag_at(item, "purged") ? "purged" : "not cached",
                        str_of(json_text_at(item, "url")));
    }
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
    enum exit_code code = targets_check(invocation, "purge", "purged");
    if (code != EXIT_DONE)
        return code;
    if (invocation->flags & OPTION_SELECTORS)
        return purge_selection(invocation);
    json_t *result;
    code = targets_post(invocation, "/purge", &result);
    return code == EXIT_DONE ? command_print(invocation, result, describe) : code;
}
