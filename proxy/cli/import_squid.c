#include "proxy/cli/import_squid.h"

#include <stdio.h>
#include <unistd.h>

#include "proxy/tools/import_squid/squid.h"

static json_t *json_of(const struct translation *translation)
{
    json_t *notes = json_array();
    for (struct str rest = buf_str(&translation->notes); rest.len > 0;)
        notes = json_with_item(notes, json_text(str_cut(&rest, '\n')));
    struct str settings = buf_str(&translation->settings);
    return json_pack("{s:s%, s:o, s:b}", "settings", settings.ptr, settings.len, "notes", notes,
                     "allows_clients", !translation->is_closed);
}

enum exit_code command_import_squid(const struct invocation *invocation)
{
    struct translation translation = {0};
    struct buf errors = {0};
    enum exit_code code;
    if (!squid_translate(invocation->arguments[0], &translation, &errors)) {
        code = command_fail_with_lines(invocation, &errors);
    } else if (invocation->flags & OPTION_JSON) {
        code = command_print(invocation, json_of(&translation), json_write);
    } else {
        /* The settings usually go to a file, where nobody would see the notes that end them. */
        code = command_print_text(invocation, &translation.settings);
        if (!isatty(STDOUT_FILENO))
            fprintf(stderr, "%.*s", STR_ARGS(buf_str(&translation.notes)));
    }
    translation_free(&translation);
    return code;
}
