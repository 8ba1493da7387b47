#include "proxy/cli/url_list.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "proxy/admin/explain.h"
#include "proxy/config/text.h"

static const char *read_stream(struct buf *text, FILE *stream)
{
    char bytes[64 * 1024];
    while (!feof(stream)) {
        buf_add(text, (struct str){bytes, fread(bytes, 1, sizeof bytes, stream)});
        if (ferror(stream))
            return strerror(errno);
        if (text->failed || text->len >> 20 >= URL_LIST_MEBIBYTES_MAX)
            return "it is too large; split it";
    }
    return text_decode(text);
}

/* Through a stream either way, so that the path may be a pipe, as from the shell's <(...). */
static const char *read_text(struct buf *text, const char *path)
{
    if (!path)
        return read_stream(text, stdin);
    FILE *stream = fopen(path, "re");
    if (!stream)
        return strerror(errno);
    const char *fault = read_stream(text, stream);
    fclose(stream);
    return fault;
}

static bool is_ascii(struct str text)
{
    for (size_t i = 0; i < text.len; i++) {
        if ((unsigned char)text.ptr[i] > '~')
            return false;
    }
    return true;
}

/* What follows a quoted URL is ignored, as in the output of `apt-get --print-uris`. */
static bool add_line(struct url_list *list, struct str line, struct problem *problem)
{
    struct buf quoted = {0};
    struct str text = text_take_quoted(&line, &quoted) ? buf_str(&quoted) : line;
    struct url url;
    /* Clients differ in how they encode other bytes, and the cache must hold their spelling. */
    bool is_valid = is_ascii(text) ? explain_parse_url(&url, text, problem)
                                   : problem_set(problem, 400,
                                                 "The URL is not ASCII. Write its other bytes as "
                                                 "%%XX, as clients ask for them.");
    buf_add(&list->lines, text);
    buf_add_char(&list->lines, '\n');
    list->lines.failed |= quoted.failed;
    list->count++;
    buf_free(&quoted);
    return is_valid;
}

static enum exit_code parse(struct url_list *list, const struct invocation *invocation,
                            const char *name, struct str rest)
{
    size_t number = 1;
    for (struct str line; text_next_line(&rest, &line); number++) {
        struct problem problem;
        line = text_without_comment(line);
        if (line.len > 0 && !add_line(list, line, &problem))
            return command_fail(invocation, EXIT_USAGE, "%s:%zu: %s Nothing was fetched.", name,
                                number, problem.cause);
    }
    return list->lines.failed ? command_fail(invocation, EXIT_FAILED, "there is not enough memory.")
                              : EXIT_DONE;
}

enum exit_code url_list_read(struct url_list *list, const struct invocation *invocation,
                             const char *path)
{
    bool is_input = strcmp(path, "-") == 0;
    const char *name = is_input ? "standard input" : path;
    if (is_input && isatty(STDIN_FILENO))
        fputs("Type one URL a line, and end with Ctrl-D.\n", stderr);
    struct buf text = {0};
    const char *fault = read_text(&text, is_input ? NULL : path);
    enum exit_code code =
        fault
            ? command_fail(invocation, EXIT_FAILED, "cannot read %s: %s.%s", name, fault,
                           strstr(path, "://") ? " Give URLs in a file or on standard input." : "")
            : parse(list, invocation, name, buf_str(&text));
    buf_free(&text);
    return code;
}
