#include "proxy/cli/pages.h"

#include <inttypes.h>

#include "proxy/admin/params.h"
#include "proxy/cache/objects/selection.h"

static struct str add_selector(struct buf *form, const char *name, const char *value)
{
    if (value)
        params_write(form, name, str_of(value));
    return str_of(value ? value : "");
}

/* The server checks them too, but only here can a mistake be told from a failure. */
static bool write_selectors(struct buf *form, const struct invocation *invocation,
                            struct problem *problem)
{
    struct selectors selectors;
    selectors.host = add_selector(form, "host", invocation->host);
    selectors.prefix = add_selector(form, "prefix", invocation->prefix);
    selectors.pattern = add_selector(form, "pattern", invocation->pattern);
    struct selection selection;
    bool is_valid = selection_init(&selection, &selectors, NULL, problem);
    selection_free(&selection);
    return is_valid;
}

enum exit_code pages_walk(const struct invocation *invocation, struct question question,
                          page_fn *take, void *context)
{
    struct buf form = {0};
    struct problem problem;
    enum exit_code code = write_selectors(&form, invocation, &problem)
                              ? EXIT_DONE
                              : command_fail(invocation, EXIT_USAGE, "%s", problem.cause);
    size_t selectors_size = form.len;
    uint64_t unreadable = 0;
    question.form = &form;
    for (bool has_more = true; has_more && code == EXIT_DONE;) {
        struct answer answer;
        code = remote_ask(invocation->config, &question, &answer)
                   ? take(invocation, answer.json, context)
                   : remote_fail(invocation, &answer);
        unreadable += json_count_at(answer.json, "unreadable");
        struct str cursor = str_of(json_text_at(answer.json, "cursor"));
        has_more = cursor.len > 0;
        form.len = selectors_size;
        params_write(&form, "cursor", cursor);
        json_decref(answer.json);
    }
    buf_free(&form);
    if (code == EXIT_DONE && question.changes && unreadable > 0)
        return command_fail(invocation, EXIT_FAILED,
                            "%" PRIu64 " of the stored records could not be read, and may have "
                            "escaped. Check the members, and try again.",
                            unreadable);
    return code;
}
