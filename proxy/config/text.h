/* Text files as people's editors save them. */
#pragma once

#include "base/buf.h"

/* Reads a file into the empty `text`, as UTF-8. Returns NULL, or what is wrong. */
const char *text_read(struct buf *text, const char *path, unsigned max_mebibytes);

/*
 * Converts UTF-16 and UTF-32 to UTF-8, and turns no-break spaces into plain ones. Other bytes stay,
 * so a comment may be in any code page. Returns NULL, or what is wrong.
 */
const char *text_decode(struct buf *text);

/* Takes a line that ends in LF, CRLF or CR, and trims it. Returns false at the end. */
bool text_next_line(struct str *rest, struct str *line);

/* The line up to a # or ; that is first or follows a blank, and is not between quotes. */
struct str text_without_comment(struct str line);

/* Takes the next run of bytes that holds none of `separators`. Returns false at the end. */
bool text_next_word(struct str *rest, const char *separators, struct str *word);

/* Whether `word` is one of the blank-separated `words`, in any letter case. */
bool text_is_among(struct str word, const char *words);

bool text_has_control(struct str text);

/* Checks the shape of each sequence, which is enough to tell it from a legacy code page. */
bool text_is_utf8(struct str text);

/*
 * If `rest` starts with " or ', moves what is between the quotes to `out`; a doubled quote stands
 * for itself. Returns false, and leaves `rest` alone, if there is no such pair.
 */
bool text_take_quoted(struct str *rest, struct buf *out);

/* Adds `value`, in quotes if it would not read back without them. */
void text_write_value(struct buf *out, struct str value);
