/* Borrowed text: a pointer and a length, with no terminator. Case is ASCII case. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct str {
    const char *ptr;
    size_t len;
};

#define STR(literal) ((struct str){"" literal, sizeof(literal) - 1})
#define STR_ARGS(s) (int)(s).len, ((s).ptr ? (s).ptr : "") /* for "%.*s" */
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

static inline struct str str_of(const char *text)
{
    return (struct str){text, strlen(text)};
}

static inline char ascii_lower(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c);
}

static inline bool str_equal(struct str a, struct str b)
{
    return a.len == b.len && (a.len == 0 || memcmp(a.ptr, b.ptr, a.len) == 0);
}

/* The text after, or up to, its first `count` bytes. A count past the end is cut to fit. */
static inline struct str str_skip(struct str s, size_t count)
{
    return count < s.len ? (struct str){s.ptr + count, s.len - count} : (struct str){"", 0};
}

static inline struct str str_take(struct str s, size_t count)
{
    return (struct str){s.ptr, count < s.len ? count : s.len};
}

/* Copies the text to `*cursor`, moves that past it, and returns the copy. */
static inline struct str str_place(char **cursor, struct str s)
{
    struct str placed = {*cursor, s.len};
    if (s.len > 0)
        memcpy(*cursor, s.ptr, s.len);
    *cursor += s.len;
    return placed;
}

bool str_equal_nocase(struct str a, struct str b);
bool str_starts_with(struct str s, struct str prefix);
bool str_ends_with(struct str s, struct str suffix);
bool str_contains(struct str s, char c);

/* Removes spaces and tabs from both ends. */
struct str str_trim(struct str s);

/* Returns the text before the first separator (or all of it), and leaves in `rest` what follows. */
struct str str_cut(struct str *rest, char separator);

/* Accepts decimal digits only, and fails above INT64_MAX. */
bool str_to_number(struct str s, uint64_t *number);

enum {
    STR_DIGITS_MAX = 20
};

/* Writes the number in decimal at the end of `digits`. */
struct str str_from_number(char digits[STR_DIGITS_MAX], uint64_t number);

/* Copies with a terminator. Returns false, leaving `out` empty, if the text does not fit. */
bool str_copy(char *out, size_t size, struct str s);
