/* The small pieces of RFC 9110's grammar that the parsers in this folder share. */
#pragma once

#include "base/str.h"

extern const bool syntax_token_bytes[256];

static inline bool syntax_is_token_byte(char c)
{
    return syntax_token_bytes[(unsigned char)c];
}

static inline bool syntax_is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* -1 if it is no hexadecimal digit. */
static inline int syntax_hex_value(char c)
{
    char lower = ascii_lower(c);
    return syntax_is_digit(c) ? c - '0' : lower >= 'a' && lower <= 'f' ? lower - 'a' + 10 : -1;
}

static inline bool syntax_is_blank(char c)
{
    return c == ' ' || c == '\t';
}

static inline bool syntax_is_control(char c)
{
    return (unsigned char)c < ' ' || c == '\x7f';
}

/* What a field value or a reason phrase may hold. */
static inline bool syntax_is_text_byte(char c)
{
    return !syntax_is_control(c) || c == '\t';
}

/* The longest token at the front of the text; it may be empty. */
struct str syntax_leading_token(struct str text);

/* How many bytes come before the first control character. */
size_t syntax_printable_length(struct str text);
size_t syntax_text_length(struct str text); /* the same, but tabs count as text */

bool syntax_is_token(struct str text);
bool syntax_is_text(struct str text);

static inline bool syntax_is_quoted(struct str text)
{
    return text.len >= 2 && text.ptr[0] == '"' && text.ptr[text.len - 1] == '"';
}

/* Removes `prefix`, in any case, from the front of `*text` if it is there. */
bool syntax_skip_prefix(struct str *text, struct str prefix);

/* Reads decimal digits, however many. A value above `limit` reads as `limit`. */
bool syntax_read_number(struct str text, uint64_t limit, uint64_t *number);

/* Like str_cut at a comma, but it passes over quoted strings and trims what it returns. */
struct str syntax_cut_member(struct str *rest);

/* Takes the next run of bytes that are not blanks. */
struct str syntax_cut_word(struct str *rest);

/* Takes a line up to LF or the end, and returns it without that and any CRs before it. */
struct str syntax_cut_line(struct str *rest);
