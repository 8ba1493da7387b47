#include "proxy/client/mirror/scanner.h"

static bool is_space(char c)
{
    return c == ' ' || (c >= '\t' && c <= '\r');
}

/* One that is too long is cut to a length that no name of a link has. */
static void add_to_name(struct scanner *scanner, struct str text)
{
    char *end = scanner->name + scanner->name_length;
    scanner->name_length +=
        str_place(&end, str_take(text, sizeof scanner->name - scanner->name_length)).len;
}

static bool has_link_name(const struct scanner *scanner)
{
    struct str name = {scanner->name, scanner->name_length};
    for (const char *const *wanted = scanner->names; *wanted; wanted++) {
        if ((scanner->syntax == SYNTAX_HTML ? str_equal_nocase : str_equal)(name, str_of(*wanted)))
            return true;
    }
    return false;
}

static void begin_value(struct scanner *scanner, char quote)
{
    bool is_link = scanner->awaits_value && has_link_name(scanner);
    scanner->state = is_link ? SCANNER_IN_LINK : SCANNER_IN_VALUE;
    scanner->quote = quote;
    scanner->awaits_value = false;
    scanner->name_length = 0;
}

/* Both return how many bytes they have taken: the first of a value without quotes is left. */

static size_t take_json(struct scanner *scanner, char c)
{
    if (c == '"')
        begin_value(scanner, c);
    else if (!is_space(c))
        scanner->awaits_value = c == ':';
    return 1;
}

static size_t take_html(struct scanner *scanner, char c)
{
    if (!scanner->is_in_tag || c == '>') {
        scanner->is_in_tag = c == '<';
        scanner->awaits_value = false;
        scanner->name_length = 0;
    } else if (is_space(c)) {
        scanner->has_name_ended = true;
    } else if (scanner->awaits_value) {
        bool is_quote = c == '"' || c == '\'';
        begin_value(scanner, (char)(is_quote ? c : 0));
        return is_quote;
    } else if (c == '=') {
        scanner->awaits_value = true;
    } else {
        if (scanner->has_name_ended)
            scanner->name_length = 0;
        scanner->has_name_ended = false;
        add_to_name(scanner, (struct str){&c, 1});
    }
    return 1;
}

static size_t take_markup(struct scanner *scanner, struct str input)
{
    size_t taken = 0;
    while (taken < input.len && scanner->state == SCANNER_IN_MARKUP)
        taken +=
            (scanner->syntax == SYNTAX_HTML ? take_html : take_json)(scanner, input.ptr[taken]);
    return taken;
}

static size_t take_value(struct scanner *scanner, struct str input)
{
    bool is_json = scanner->syntax == SYNTAX_JSON, is_escaped = scanner->is_escaped;
    char quote = scanner->quote;
    size_t taken = 0;
    for (; taken < input.len; taken++) {
        char c = input.ptr[taken];
        if (quote ? c == quote && !is_escaped : c == '>' || is_space(c)) {
            scanner->state = quote ? SCANNER_AT_QUOTE : SCANNER_IN_MARKUP;
            break;
        }
        is_escaped = is_json && c == '\\' && !is_escaped;
    }
    scanner->is_escaped = is_escaped;
    if (is_json) /* any string may turn out to be a member's name */
        add_to_name(scanner, str_take(input, taken));
    return taken;
}

static size_t take(struct scanner *scanner, struct str input)
{
    if (scanner->state == SCANNER_IN_MARKUP)
        return take_markup(scanner, input);
    if (scanner->state != SCANNER_AT_QUOTE)
        return take_value(scanner, input);
    scanner->state = SCANNER_IN_MARKUP;
    return 1;
}

/* Returns whether the link is whole. */
static bool hold_back(struct scanner *scanner, struct str text, struct buf *out)
{
    bool has_ended = scanner->state != SCANNER_IN_LINK;
    if (scanner->link.len + text.len <= LINK_MAX) {
        buf_add(&scanner->link, text);
        out->failed |= scanner->link.failed;
        return has_ended;
    }
    buf_add(out, buf_str(&scanner->link));
    buf_add(out, text);
    buf_clear(&scanner->link);
    if (!has_ended)
        scanner->state = SCANNER_IN_VALUE;
    return false;
}

bool scanner_find_link(struct scanner *scanner, struct str *input, struct buf *out)
{
    while (input->len > 0) {
        bool is_link = scanner->state == SCANNER_IN_LINK;
        struct str text = str_take(*input, take(scanner, *input));
        *input = str_skip(*input, text.len);
        if (!is_link)
            buf_add(out, text);
        else if (hold_back(scanner, text, out))
            return true;
    }
    return false;
}
