/*
 * inih tells sections from settings and finds the name. It is shown one line at a time, and only
 * the start of it, because its line limit, continuation lines and comment rules differ by build.
 */
#include "proxy/config/line.h"

#include <ini.h>
#include <stdio.h>

#include "proxy/config/text.h"

enum {
    SHOWN_MAX = 150
};

struct parse {
    struct str text;
    struct config_line line;
};

static int take_section(void *context, const char *section, const char *name, const char *value)
{
    (void)section, (void)name, (void)value;
    struct parse *parse = context;
    /* inih cuts a long name short, and overlooks what follows the bracket. */
    struct str rest = str_skip(parse->text, 1);
    struct str inside = str_cut(&rest, ']');
    if (rest.len == 0)
        parse->line = (struct config_line){.kind = LINE_SECTION, .name = str_trim(inside)};
    return 1;
}

static int take_setting(void *context, const char *section, const char *name, const char *value)
{
    (void)section;
    struct parse *parse = context;
    size_t length = strlen(name);
    struct str separator = str_trim(str_skip(parse->text, length));
    if (value && length > 0 && str_starts_with(parse->text, str_of(name)))
        parse->line = (struct config_line){LINE_SETTING, str_take(parse->text, length),
                                           str_trim(str_skip(separator, 1))};
    return 1;
}

/* Copies the start of the text with single blanks, so that no padding hides the separator. */
static size_t abridge(char out[SHOWN_MAX], struct str text)
{
    size_t length = 0;
    for (size_t i = 0; i < text.len && length < SHOWN_MAX; i++) {
        bool is_blank = text.ptr[i] == ' ' || text.ptr[i] == '\t';
        if (!is_blank || length == 0 || out[length - 1] != ' ')
            out[length++] = (char)(is_blank ? ' ' : text.ptr[i]);
    }
    return length;
}

struct config_line line_parse(struct str text)
{
    struct parse parse = {text_without_comment(text), {.kind = LINE_MALFORMED}};
    if (parse.text.len == 0)
        return (struct config_line){.kind = LINE_BLANK};
    if (text_has_control(parse.text))
        return parse.line;

    /* inih reports a section only through a setting in it, so it is given one. */
    bool is_section = parse.text.ptr[0] == '[';
    char shown[SHOWN_MAX + sizeof "\nkey=\n"];
    size_t length = abridge(shown, parse.text);
    snprintf(shown + length, sizeof shown - length, "\n%s", is_section ? "key=\n" : "");
    if (ini_parse_string(shown, is_section ? take_section : take_setting, &parse) != 0)
        parse.line.kind = LINE_MALFORMED;
    return parse.line;
}
