/* Errors and warnings about the configuration: one line each, starting with the place. */
#pragma once

#include "base/buf.h"

enum {
    REPORT_ERRORS_MAX = 20
};

/* For "%.*s": enough of a text for its author to recognise it. */
#define EXCERPT(s) STR_ARGS(str_take((s), 100))

struct place {
    const char *file; /* or what stands for one, such as "--set" */
    unsigned line;    /* 0 if there is none */
};

struct report {
    struct buf *lines;
    struct buf *warnings; /* may be NULL */
    unsigned count;
    struct place place;  /* of the next error */
    const char *subject; /* the key that the next error is about, or NULL */
};

/* Returns false, so that a caller can fail and say why in one statement. */
bool report_error(struct report *report, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

void report_warning(struct report *report, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

static inline bool report_is_full(const struct report *report)
{
    return report->count > REPORT_ERRORS_MAX;
}

/* Finds the candidate that a mistyped word is most like. Start with only `word` set. */
struct nearest {
    struct str word;
    const char *best;
    size_t distance; /* in letters added, dropped, changed or swapped */
};

void nearest_consider(struct nearest *nearest, const char *candidate);
