/*
 * No INI library is used: lines here have no length limit, never continue, and may hold comment
 * marks in quotes.
 */
#include "proxy/config/line.h"

#include "proxy/config/text.h"

static const struct config_line malformed = {.kind = LINE_MALFORMED};

static struct config_line parse_section(struct str text)
{
    struct str rest = str_skip(text, 1);
    struct str name = str_cut(&rest, ']');
    bool ends_at_bracket = name.len + 2 == text.len;
    return ends_at_bracket ? (struct config_line){.kind = LINE_SECTION, .name = str_trim(name)}
                           : malformed;
}

static struct config_line parse_setting(struct str text)
{
    size_t at = 0;
    while (at < text.len && text.ptr[at] != '=' && text.ptr[at] != ':')
        at++;
    if (at == 0 || at == text.len)
        return malformed;
    struct str name = str_trim(str_take(text, at));
    /* The colon in "listen 127.0.0.1:3128" is no separator. */
    if (text.ptr[at] == ':' && (str_contains(name, ' ') || str_contains(name, '\t')))
        return malformed;
    return (struct config_line){LINE_SETTING, name, str_trim(str_skip(text, at + 1))};
}

struct config_line line_parse(struct str text)
{
    text = text_without_comment(text);
    if (text.len == 0)
        return (struct config_line){.kind = LINE_BLANK};
    if (text_has_control(text))
        return malformed;
    return text.ptr[0] == '[' ? parse_section(text) : parse_setting(text);
}
