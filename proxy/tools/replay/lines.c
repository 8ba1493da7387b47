#include "proxy/tools/replay/lines.h"

const char *trace_lines_open(struct trace_lines *lines, FILE *file)
{
    int first = getc(file), second = getc(file);
    bool has_mark = (first == 0xFF && second == 0xFE) || (first == 0xFE && second == 0xFF);
    *lines = (struct trace_lines){
        .file = file,
        .ahead = {second, first},
        .ahead_count = has_mark ? 0 : 2,
        .is_utf16 = has_mark || first == 0 || second == 0,
        .is_big_endian = first == 0xFE || first == 0,
    };
    bool is_gzip = first == 0x1F && second == 0x8B;
    return is_gzip ? "it is compressed; unpack it, or pipe it in and name it -" : NULL;
}

static int next_byte(struct trace_lines *lines)
{
    return lines->ahead_count > 0 ? lines->ahead[--lines->ahead_count] : getc_unlocked(lines->file);
}

/* What a trace says is all in ASCII, so UTF-16 needs no more decoding than this. */
static int next_character(struct trace_lines *lines)
{
    int first = next_byte(lines);
    if (!lines->is_utf16 || first == EOF)
        return first;
    int second = next_byte(lines);
    int high = lines->is_big_endian ? first : second, low = lines->is_big_endian ? second : first;
    return second == EOF ? EOF : high == 0 ? low : '?';
}

bool trace_lines_next(struct trace_lines *lines, struct str *line)
{
    int c = next_character(lines);
    if (c == '\n' && lines->follows_cr)
        c = next_character(lines);
    *line = (struct str){lines->room, 0};
    for (; c != EOF && c != '\n' && c != '\r'; c = next_character(lines))
        if (line->len++ < TRACE_LINE_MAX)
            lines->room[line->len - 1] = (char)c;
    lines->follows_cr = c == '\r';
    return c != EOF || line->len > 0;
}
