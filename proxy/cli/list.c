/* list: prints each page as it comes, so that its memory does not grow with the cache. */
#include <inttypes.h>

#include "proxy/admin/human.h"
#include "proxy/cli/pages.h"

static void add_row(struct buf *out, const json_t *item)
{
    bool in_memory = json_flag_at(item, "in_memory"), on_disk = json_flag_at(item, "on_disk");
    const char *place = in_memory ? "memory" : "disk";
    if (json_flag_at(item, "pinned"))
        place = "pinned";
    else if (in_memory && on_disk)
        place = "both";
    if (json_at(item, "variants")) {
        uint64_t count = json_count_at(item, "variants");
        buf_printf(out, "%-6s %3" PRIu64 " variant%-1s %12s", "-", count, human_plural(count), "-");
    } else if (!json_at(item, "status")) {
        buf_printf(out, "%-6s %12s %12s", "-", "-", "-");
    } else {
        buf_printf(out, "%-6" PRIu64 " %12s %12s", json_count_at(item, "status"),
                   human_bytes(json_count_at(item, "length")).text,
                   human_duration(json_count_at(item, "age_seconds")).text);
    }
    buf_printf(out, "  %-6s  %s\n", place, json_text_at(item, "key"));
}

static void add_line(struct buf *out, const json_t *item)
{
    char *text = json_dumps(item, JSON_COMPACT);
    buf_printf(out, "%s\n", text ? text : "");
    out->failed |= !text;
    free(text);
}

static enum exit_code print_page(const struct invocation *invocation, const json_t *page,
                                 void *context)
{
    uint64_t *listed = context;
    const json_t *items = json_at(page, "objects");
    bool wants_json = invocation->flags & OPTION_JSON;
    struct buf out = {0};
    for (size_t i = 0; i < json_array_size(items); i++) {
        if ((*listed)++ == 0 && !wants_json)
            buf_printf(&out, "%-6s %12s %12s  %-6s  %s\n", "STATUS", "SIZE", "AGE", "WHERE", "KEY");
        (wants_json ? add_line : add_row)(&out, json_array_get(items, i));
    }
    return command_print_text(invocation, &out);
}

enum exit_code command_list(const struct invocation *invocation)
{
    uint64_t listed = 0;
    enum exit_code code =
        pages_walk(invocation, (struct question){.path = "/list"}, print_page, &listed);
    if (code == EXIT_DONE && !(invocation->flags & OPTION_JSON))
        fprintf(stderr, "%" PRIu64 " URL%s.\n", listed, human_plural(listed));
    return code;
}
