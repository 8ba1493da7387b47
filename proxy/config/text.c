#include "proxy/config/text.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>

enum {
    CHUNK_SIZE = 16 * 1024
};

#define UTF8_BOM STR("\xEF\xBB\xBF")

const char *text_read(struct buf *text, const char *path, unsigned max_mebibytes)
{
    FILE *file = fopen(path, "rbe");
    if (!file)
        return strerror(errno);
    size_t limit = (size_t)max_mebibytes << 20;
    char chunk[CHUNK_SIZE];
    while (!feof(file) && !ferror(file) && !text->failed && text->len <= limit)
        buf_add(text, (struct str){chunk, fread(chunk, 1, sizeof chunk, file)});
    int error = ferror(file) ? errno : text->len > limit ? EFBIG : text->failed ? ENOMEM : 0;
    fclose(file);
    return error ? strerror(error) : text_decode(text);
}

/* Without a byte-order mark, the zero bytes of the first ASCII character give it away. */
static const char *wide_encoding(struct str text)
{
    if (text.len < 4)
        return str_equal(text, STR("\xFF\xFE")) ? "UTF-16LE" : NULL;
    if (str_starts_with(text, STR("\xFF\xFE\0\0")))
        return "UTF-32LE";
    if (str_starts_with(text, STR("\0\0\xFE\xFF")))
        return "UTF-32BE";
    if (str_starts_with(text, STR("\xFF\xFE")) || (text.ptr[0] && !text.ptr[1]))
        return "UTF-16LE";
    if (str_starts_with(text, STR("\xFE\xFF")) || (!text.ptr[0] && text.ptr[1]))
        return "UTF-16BE";
    return NULL;
}

static bool convert(struct buf *text, const char *encoding)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return false;
    struct buf converted = {0};
    char *in = text->ptr;
    size_t in_left = text->len;
    bool ok = true;
    while (ok && in_left > 0) {
        char chunk[CHUNK_SIZE];
        char *out = chunk;
        size_t room = sizeof chunk;
        ok = iconv(converter, &in, &in_left, &out, &room) != (size_t)-1 || errno == E2BIG;
        buf_add(&converted, (struct str){chunk, sizeof chunk - room});
    }
    iconv_close(converter);
    buf_free(text);
    *text = converted;
    return ok && !converted.failed;
}

/* They come with text copied from a web page, and nobody can see them. */
static void replace_no_break_spaces(struct buf *text)
{
    size_t length = 0;
    for (size_t i = 0; i < text->len; i++) {
        bool found = text->ptr[i] == '\xC2' && i + 1 < text->len && text->ptr[i + 1] == '\xA0';
        text->ptr[length++] = (char)(found ? ' ' : text->ptr[i]);
        i += found;
    }
    text->len = length;
}

const char *text_decode(struct buf *text)
{
    const char *encoding = wide_encoding(buf_str(text));
    if (encoding && !convert(text, encoding))
        return "it looks like UTF-16 or UTF-32, but can't be decoded; save it as UTF-8";
    if (str_contains(buf_str(text), '\0'))
        return "it has zero bytes, so it is not text; save it as UTF-8, uncompressed";
    replace_no_break_spaces(text);
    return NULL;
}

bool text_next_line(struct str *rest, struct str *line)
{
    if (rest->len == 0)
        return false;
    size_t length = 0;
    while (length < rest->len && rest->ptr[length] != '\n' && rest->ptr[length] != '\r')
        length++;
    *line = str_take(*rest, length);
    *rest = str_skip(*rest, length);
    *rest = str_skip(*rest, str_starts_with(*rest, STR("\r\n")) ? 2 : 1);
    /* On any line, since files get joined. */
    while (str_starts_with(*line, UTF8_BOM))
        *line = str_skip(*line, UTF8_BOM.len);
    *line = str_trim(*line);
    return true;
}

static bool is_one_of(char c, const char *set)
{
    for (; *set; set++) {
        if (c == *set)
            return true;
    }
    return false;
}

/* The length of the quoted text at the start, with its quotes, or 0. */
static size_t quoted_length(struct str text)
{
    if (text.len == 0 || !is_one_of(text.ptr[0], "\"'"))
        return 0;
    for (size_t i = 1; i < text.len; i++) {
        if (text.ptr[i] != text.ptr[0])
            continue;
        if (i + 1 == text.len || text.ptr[i + 1] != text.ptr[0])
            return i + 1;
        i++;
    }
    return 0;
}

struct str text_without_comment(struct str line)
{
    for (size_t i = 0; i < line.len; i++) {
        char c = line.ptr[i];
        if ((c == '#' || c == ';') && (i == 0 || is_one_of(line.ptr[i - 1], " \t")))
            return str_trim(str_take(line, i));
        if ((c == '"' || c == '\'') && i > 0 && is_one_of(line.ptr[i - 1], " \t=:")) {
            size_t length = quoted_length(str_skip(line, i));
            i += length > 0 ? length - 1 : 0;
        }
    }
    return line;
}

bool text_next_word(struct str *rest, const char *separators, struct str *word)
{
    while (rest->len > 0 && is_one_of(rest->ptr[0], separators))
        *rest = str_skip(*rest, 1);
    size_t length = 0;
    while (length < rest->len && !is_one_of(rest->ptr[length], separators))
        length++;
    *word = str_take(*rest, length);
    *rest = str_skip(*rest, length);
    return length > 0;
}

bool text_is_among(struct str word, const char *words)
{
    struct str rest = str_of(words);
    for (struct str candidate; text_next_word(&rest, " ", &candidate);) {
        if (str_equal_nocase(candidate, word))
            return true;
    }
    return false;
}

bool text_has_control(struct str text)
{
    for (size_t i = 0; i < text.len; i++) {
        if ((unsigned char)text.ptr[i] < ' ' && text.ptr[i] != '\t')
            return true;
    }
    return false;
}

bool text_is_utf8(struct str text)
{
    int owed = 0;
    for (size_t i = 0; i < text.len; i++) {
        unsigned char c = (unsigned char)text.ptr[i];
        bool continues = (c & 0xC0) == 0x80;
        if (continues != (owed > 0) || c > 0xF4)
            return false;
        owed = continues ? owed - 1 : (c >= 0xC0) + (c >= 0xE0) + (c >= 0xF0);
    }
    return owed == 0;
}

bool text_take_quoted(struct str *rest, struct buf *out)
{
    size_t length = quoted_length(*rest);
    for (size_t i = 1; i + 1 < length; i++) {
        buf_add_char(out, rest->ptr[i]);
        i += rest->ptr[i] == rest->ptr[0];
    }
    *rest = str_skip(*rest, length);
    return length > 0;
}

void text_write_value(struct buf *out, struct str value)
{
    bool is_bare = value.len > 0 && !is_one_of(value.ptr[0], "#;");
    for (size_t i = 0; i < value.len; i++)
        is_bare &= !is_one_of(value.ptr[i], " \t\"',");
    if (is_bare) {
        buf_add(out, value);
        return;
    }
    buf_add_char(out, '"');
    for (size_t i = 0; i < value.len; i++)
        buf_add(out, value.ptr[i] == '"' ? STR("\"\"") : (struct str){&value.ptr[i], 1});
    buf_add_char(out, '"');
}
