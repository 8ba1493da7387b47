/*
 * A growing text buffer. A zeroed one is empty. When memory runs out, `failed` is set and later
 * additions do nothing, so a caller adds freely and checks once at the end.
 */
#pragma once

#include "base/str.h"

struct buf {
    char *ptr;
    size_t len, capacity;
    bool failed;
};

bool buf_grow(struct buf *buf, size_t more); /* private */

/* Makes room for `more` bytes and a terminator. */
static inline bool buf_reserve(struct buf *buf, size_t more)
{
    return (!buf->failed && more < buf->capacity - buf->len) || buf_grow(buf, more);
}

static inline void buf_add(struct buf *buf, struct str text)
{
    if (text.len == 0 || !buf_reserve(buf, text.len))
        return;
    memcpy(buf->ptr + buf->len, text.ptr, text.len);
    buf->len += text.len;
}
void buf_add_char(struct buf *buf, char c);
void buf_add_lower(struct buf *buf, struct str text);
void buf_add_number(struct buf *buf, uint64_t number);
void buf_printf(struct buf *buf, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Adds text that is safe inside HTML elements and quoted attributes. */
void buf_add_html(struct buf *buf, struct str text);

/* Adds text with every control or non-ASCII byte written as %XX, and spaces too if asked. */
void buf_add_printable(struct buf *buf, struct str text, bool escape_spaces);

/* Valid until the next change. */
static inline struct str buf_str(const struct buf *buf)
{
    return (struct str){buf->ptr ? buf->ptr : "", buf->len};
}

/* The contents with a terminator, or NULL if the buffer has failed. */
const char *buf_terminated(struct buf *buf);

void buf_drop_front(struct buf *buf, size_t count);

/* Both leave it empty and usable; clearing keeps its memory. */
void buf_clear(struct buf *buf);
void buf_free(struct buf *buf);
