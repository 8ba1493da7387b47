/* The lines of a trace, which may be larger than memory and come through a pipe. */
#pragma once

#include <stdio.h>

#include "base/str.h"

enum {
    TRACE_LINE_MAX = 64 * 1024
};

struct trace_lines {
    /* Private. */
    FILE *file;
    int ahead[2]; /* bytes that have been looked at, the next one last */
    size_t ahead_count;
    bool is_utf16, is_big_endian, follows_cr;
    char room[TRACE_LINE_MAX];
};

/* Finds out whether the file is in UTF-8 or UTF-16. Returns NULL, or why it can't be read. */
const char *trace_lines_open(struct trace_lines *lines, FILE *file);

/* A line ends with LF, CR LF or CR. One that is too long has a `len` above TRACE_LINE_MAX. */
bool trace_lines_next(struct trace_lines *lines, struct str *line);
