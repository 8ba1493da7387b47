#include "proxy/log/line.h"

static size_t room_left(const struct log_line *line)
{
    return sizeof line->text - 1 - line->len;
}

void log_line_add(struct log_line *line, struct str text)
{
    text = str_take(text, room_left(line));
    memcpy(line->text + line->len, text.ptr, text.len);
    line->len += text.len;
}

void log_line_add_number(struct log_line *line, uint64_t number, size_t width, char padding)
{
    char digits[STR_DIGITS_MAX];
    size_t start = sizeof digits - str_from_number(digits, number).len;
    while (start > 0 && sizeof digits - start < width)
        digits[--start] = padding;
    log_line_add(line, (struct str){digits + start, sizeof digits - start});
}

static void add_escaped(struct log_line *line, struct str text, unsigned char lowest, size_t limit)
{
    static const char hex[] = "0123456789ABCDEF";
    char *out = line->text + line->len;
    const char *end = out + (limit < room_left(line) ? limit : room_left(line));
    for (size_t i = 0; i < text.len && out < end; i++) {
        unsigned char c = (unsigned char)text.ptr[i];
        if (c >= lowest && c <= '~') {
            *out++ = (char)c;
        } else if (end - out >= 3) {
            *out++ = '%';
            *out++ = hex[c >> 4];
            *out++ = hex[c & 15];
        } else {
            break;
        }
    }
    line->len = (size_t)(out - line->text);
}

void log_line_add_sentence(struct log_line *line, struct str text)
{
    add_escaped(line, text, ' ', LOG_LINE_MAX);
}

void log_line_add_word(struct log_line *line, struct str text, size_t limit)
{
    add_escaped(line, text, '!', limit);
}

static bool needs_backslash(char c)
{
    return c == '"' || c == '\\';
}

void log_line_escape_for_json(struct log_line *line, size_t start, size_t limit)
{
    size_t from = start, to = start;
    size_t end = limit < sizeof line->text - 1 - start ? start + limit : sizeof line->text - 1;
    while (from < line->len && to + needs_backslash(line->text[from]) < end)
        to += 1U + needs_backslash(line->text[from++]);
    line->len = to;
    while (to > from) {
        char c = line->text[--from];
        line->text[--to] = c;
        if (needs_backslash(c))
            line->text[--to] = '\\';
    }
}

struct str log_line_end(struct log_line *line)
{
    line->text[line->len] = '\n';
    return (struct str){line->text, line->len + 1};
}
