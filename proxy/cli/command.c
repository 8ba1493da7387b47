#include "proxy/cli/command.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

enum {
    MESSAGE_MAX = 2048
};

static bool print(FILE *stream, const struct buf *text)
{
    struct str all = buf_str(text);
    return fwrite(all.ptr, 1, all.len, stream) == all.len && fflush(stream) == 0;
}

enum exit_code command_print_text(const struct invocation *invocation, struct buf *text)
{
    enum exit_code code = EXIT_DONE;
    if (text->failed)
        code = command_fail(invocation, EXIT_FAILED, "there is not enough memory.");
    else if (!print(stdout, text))
        code =
            command_fail(invocation, EXIT_FAILED, "cannot write the output: %s.", strerror(errno));
    buf_free(text);
    return code;
}

enum exit_code command_print(const struct invocation *invocation, json_t *result,
                             void (*describe)(struct buf *out, const json_t *result))
{
    struct buf out = {.failed = !result};
    (invocation->flags & OPTION_JSON ? json_write : describe)(&out, result);
    json_decref(result);
    return command_print_text(invocation, &out);
}

static void print_json_error(const struct invocation *invocation, json_t *error)
{
    struct buf out = {0};
    if (invocation->flags & OPTION_JSON) {
        json_write(&out, error);
        print(stdout, &out);
    }
    buf_free(&out);
    json_decref(error);
}

enum exit_code command_fail(const struct invocation *invocation, enum exit_code code,
                            const char *format, ...)
{
    char message[MESSAGE_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    json_t *error = json_pack("{s:o}", "error", json_text(str_of(message)));
    fprintf(stderr, "wisecache: %s\n", error ? json_text_at(error, "error") : "out of memory");
    print_json_error(invocation, error);
    return code;
}

enum exit_code command_fail_with_lines(const struct invocation *invocation, struct buf *errors)
{
    if (errors->len == 0) {
        buf_free(errors);
        return command_fail(invocation, EXIT_FAILED, "there is not enough memory.");
    }
    print(stderr, errors);
    print_json_error(invocation, json_pack("{s:s, s:o}", "error", "The settings are not valid.",
                                           "details", json_lines(errors)));
    buf_free(errors);
    return EXIT_FAILED;
}

void command_add_row(struct buf *out, const char *label, struct str text)
{
    buf_printf(out, "%-10s %.*s\n", label, STR_ARGS(text));
}
