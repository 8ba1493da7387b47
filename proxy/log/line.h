/* One line of a log, built on the stack. What does not fit is cut off. */
#pragma once

#include "proxy/log/writer.h"

struct log_line {
    size_t len;
    char text[LOG_LINE_MAX];
};

void log_line_add(struct log_line *line, struct str text);

/* Pads the number on the left to `width` characters. */
void log_line_add_number(struct log_line *line, uint64_t number, size_t width, char padding);

/* Both write control and non-ASCII bytes as %XX. A word has its spaces escaped too. */
void log_line_add_sentence(struct log_line *line, struct str text);
void log_line_add_word(struct log_line *line, struct str text,
                       size_t limit); /* adds `limit` at most */

/* Has a backslash put before each quote and backslash that was added from the offset `start` on. */
void log_line_escape_for_json(struct log_line *line, size_t start,
                              size_t limit); /* keeps `limit` at most */

/* Adds the newline, for which there is always room. */
struct str log_line_end(struct log_line *line);
