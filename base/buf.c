#include "base/buf.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    FIRST_CAPACITY = 448 /* jemalloc keeps more blocks of this size at hand than of 512 */
};

bool buf_grow(struct buf *buf, size_t more)
{
    if (buf->failed)
        return false;
    size_t needed = buf->len + more + 1;
    size_t capacity = buf->capacity ? buf->capacity * 2 : FIRST_CAPACITY;
    if (capacity < needed)
        capacity = needed;
    char *grown = needed > more ? realloc(buf->ptr, capacity) : NULL; /* or the sum overflowed */
    if (!grown) {
        buf->failed = true;
        return false;
    }
    buf->ptr = grown;
    buf->capacity = capacity;
    return true;
}

void buf_add_char(struct buf *buf, char c)
{
    if (buf_reserve(buf, 1))
        buf->ptr[buf->len++] = c;
}

void buf_add_lower(struct buf *buf, struct str text)
{
    if (!buf_reserve(buf, text.len))
        return;
    for (size_t i = 0; i < text.len; i++)
        buf->ptr[buf->len++] = ascii_lower(text.ptr[i]);
}

void buf_add_number(struct buf *buf, uint64_t number)
{
    char digits[STR_DIGITS_MAX];
    buf_add(buf, str_from_number(digits, number));
}

void buf_printf(struct buf *buf, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    if (length < 0 || !buf_reserve(buf, (size_t)length))
        return;
    va_start(arguments, format);
    vsnprintf(buf->ptr + buf->len, (size_t)length + 1, format, arguments);
    va_end(arguments);
    buf->len += (size_t)length;
}

void buf_add_html(struct buf *buf, struct str text)
{
    for (size_t i = 0; i < text.len; i++) {
        unsigned char c = (unsigned char)text.ptr[i];
        if (c < ' ' || c > '~')
            buf_printf(buf, "%%%02X", c);
        else if (strchr("<>&\"'", c))
            buf_printf(buf, "&#%d;", c);
        else
            buf_add_char(buf, (char)c);
    }
}

void buf_add_printable(struct buf *buf, struct str text, bool escape_spaces)
{
    for (size_t i = 0; i < text.len; i++) {
        unsigned char c = (unsigned char)text.ptr[i];
        if (c < ' ' || c > '~' || (c == ' ' && escape_spaces))
            buf_printf(buf, "%%%02X", c);
        else
            buf_add_char(buf, (char)c);
    }
}

const char *buf_terminated(struct buf *buf)
{
    if (!buf_reserve(buf, 0))
        return NULL;
    buf->ptr[buf->len] = '\0';
    return buf->ptr;
}

void buf_drop_front(struct buf *buf, size_t count)
{
    if (count >= buf->len) {
        buf->len = 0;
    } else if (count > 0) {
        buf->len -= count;
        memmove(buf->ptr, buf->ptr + count, buf->len);
    }
}

void buf_clear(struct buf *buf)
{
    buf->len = 0;
    buf->failed = false;
}

void buf_free(struct buf *buf)
{
    free(buf->ptr);
    *buf = (struct buf){0};
}
