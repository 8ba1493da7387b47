/* Reads squid.conf, and the files that it includes, into one list of directives. */
#include <glob.h>
#include <stdlib.h>

#include "proxy/config/text.h"
#include "proxy/tools/import_squid/import.h"

enum {
    INCLUDE_DEPTH_MAX = 16
};

struct nesting {
    unsigned includes, conditions;
};

bool source_next_word(struct str *rest, struct str *word)
{
    return text_next_word(rest, " \t", word);
}

struct str source_word(struct str *rest)
{
    struct str word;
    return source_next_word(rest, &word) ? word : STR("");
}

struct str source_without_comment(struct str line)
{
    struct str rest = line, word;
    while (source_next_word(&rest, &word)) {
        if (word.ptr[0] == '#')
            return str_trim(str_take(line, (size_t)(word.ptr - line.ptr)));
    }
    return line;
}

/* Joins the lines that end in a backslash. As in Squid, comments may stand between them. */
static bool next_statement(struct str *rest, unsigned *line_number, struct buf *statement,
                           unsigned *start)
{
    buf_clear(statement);
    for (struct str line; text_next_line(rest, &line);) {
        ++*line_number;
        if (line.len == 0 || line.ptr[0] == '#')
            continue;
        if (statement->len == 0)
            *start = *line_number;
        bool continues = str_ends_with(line, STR("\\"));
        buf_add(statement, str_take(line, line.len - continues));
        if (!continues)
            break;
    }
    return statement->len > 0;
}

static const char *read_file(struct import *import, const char *path, struct nesting nesting);

static const char *include_pattern(struct import *import, struct str word, struct nesting nesting)
{
    char *pattern = strndup(word.ptr, word.len);
    if (!pattern)
        return "out of memory";
    glob_t found;
    bool is_pattern = strpbrk(pattern, "*?[") != NULL;
    int result = glob(pattern, GLOB_ERR | (is_pattern ? 0 : GLOB_NOCHECK), NULL, &found);
    const char *problem = result == 0 || result == GLOB_NOMATCH ? NULL : "its folder can't be read";
    for (size_t i = 0; result == 0 && !problem && i < found.gl_pathc; i++)
        problem = read_file(import, found.gl_pathv[i], nesting);
    globfree(&found);
    free(pattern);
    return problem;
}

static void include(struct import *import, struct squid_directive *directive,
                    struct nesting nesting)
{
    nesting.includes++;
    for (struct str rest = directive->arguments, word; source_next_word(&rest, &word);) {
        const char *problem = include_pattern(import, word, nesting);
        if (problem) {
            note(directive, "%s", problem);
            note_fatal(import, directive, "what is missing may deny requests");
        }
    }
}

static const char *add_directive(struct import *import, struct str statement, struct place place,
                                 struct nesting *nesting)
{
    struct str rest = source_without_comment(str_trim(statement));
    if (rest.len == 0)
        return NULL;
    if (import->directive_count == IMPORT_DIRECTIVES_MAX)
        return "there are too many lines";
    if (memchr(rest.ptr, '\0', rest.len))
        return "it is not a text file";
    char *text = strndup(rest.ptr, rest.len);
    if (!text)
        return "out of memory";
    struct squid_directive *directive = &import->directives[import->directive_count++];
    *directive = (struct squid_directive){.place = place, .text = text, .arguments = str_of(text)};
    directive->name = source_word(&directive->arguments);
    directive->arguments = str_trim(directive->arguments);

    nesting->conditions += text_is_among(directive->name, "if");
    directive->is_conditional = nesting->conditions > 0;
    nesting->conditions -= directive->is_conditional && text_is_among(directive->name, "endif");
    if (text_is_among(directive->name, "include"))
        include(import, directive, *nesting);
    return NULL;
}

static const char *read_file(struct import *import, const char *path, struct nesting nesting)
{
    if (nesting.includes > INCLUDE_DEPTH_MAX || import->file_count == IMPORT_FILES_MAX)
        return "too many files are included";
    struct place place = {.file = import->files[import->file_count++] = strdup(path)};
    struct buf text = {0}, statement = {0};
    const char *problem =
        place.file ? text_read(&text, path, IMPORT_FILE_MEBIBYTES_MAX) : "out of memory";
    struct str rest = buf_str(&text);
    for (unsigned line = 0; !problem && next_statement(&rest, &line, &statement, &place.line);) {
        import->is_out_of_memory |= statement.failed;
        problem = add_directive(import, buf_str(&statement), place, &nesting);
    }
    import->is_out_of_memory |= statement.failed;
    buf_free(&statement);
    buf_free(&text);
    return problem;
}

const char *source_read(struct import *import, const char *path)
{
    import->directives = calloc(IMPORT_DIRECTIVES_MAX, sizeof *import->directives);
    return import->directives ? read_file(import, path, (struct nesting){0}) : "out of memory";
}
