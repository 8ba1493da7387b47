#include "proxy/http/syntax.h"

const bool syntax_token_bytes[256] = {
    ['0' ... '9'] = true, ['A' ... 'Z'] = true, ['a' ... 'z'] = true, ['!'] = true,  ['#'] = true,
    ['$'] = true,         ['%'] = true,         ['&'] = true,         ['\''] = true, ['*'] = true,
    ['+'] = true,         ['-'] = true,         ['.'] = true,         ['^'] = true,  ['_'] = true,
    ['`'] = true,         ['|'] = true,         ['~'] = true,
};

struct str syntax_leading_token(struct str text)
{
    size_t length = 0;
    while (length < text.len && syntax_is_token_byte(text.ptr[length]))
        length++;
    return str_take(text, length);
}

bool syntax_is_token(struct str text)
{
    return text.len > 0 && syntax_leading_token(text).len == text.len;
}

/* Eight bytes at a time, while none is below a space or is DEL. */
size_t syntax_printable_length(struct str text)
{
    const uint64_t ones = UINT64_MAX / 0xff, high_bits = ones * 0x80;
    size_t length = 0;
    for (uint64_t word; text.len - length >= sizeof word; length += sizeof word) {
        memcpy(&word, text.ptr + length, sizeof word);
        if (((word - ones * ' ') | ((word ^ ones * 0x7f) - ones)) & ~word & high_bits)
            break;
    }
    while (length < text.len && !syntax_is_control(text.ptr[length]))
        length++;
    return length;
}

size_t syntax_text_length(struct str text)
{
    size_t length = syntax_printable_length(text);
    while (length < text.len && text.ptr[length] == '\t')
        length += 1 + syntax_printable_length(str_skip(text, length + 1));
    return length;
}

bool syntax_is_text(struct str text)
{
    return syntax_text_length(text) == text.len;
}

bool syntax_skip_prefix(struct str *text, struct str prefix)
{
    if (!str_equal_nocase(str_take(*text, prefix.len), prefix))
        return false;
    *text = str_skip(*text, prefix.len);
    return true;
}

bool syntax_read_number(struct str text, uint64_t limit, uint64_t *number)
{
    for (size_t i = 0; i < text.len; i++) {
        if (!syntax_is_digit(text.ptr[i]))
            return false;
    }
    if (text.len == 0)
        return false;
    if (!str_to_number(text, number) || *number > limit)
        *number = limit;
    return true;
}

struct str syntax_cut_member(struct str *rest)
{
    bool quoted = false;
    size_t end = 0;
    for (; end < rest->len && (quoted || rest->ptr[end] != ','); end++) {
        if (rest->ptr[end] == '"')
            quoted = !quoted;
        else if (quoted && rest->ptr[end] == '\\')
            end++;
    }
    struct str member = str_take(*rest, end);
    *rest = str_skip(*rest, end + 1);
    return str_trim(member);
}

struct str syntax_cut_word(struct str *rest)
{
    struct str text = str_trim(*rest);
    size_t length = 0;
    while (length < text.len && !syntax_is_blank(text.ptr[length]))
        length++;
    *rest = str_skip(text, length);
    return str_take(text, length);
}

struct str syntax_cut_line(struct str *rest)
{
    struct str line = str_cut(rest, '\n');
    while (line.len > 0 && line.ptr[line.len - 1] == '\r')
        line.len--;
    return line;
}
