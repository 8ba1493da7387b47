#include "proxy/config/report.h"

#include <stdarg.h>
#include <stdio.h>

enum {
    MESSAGE_MAX = 2048,
    WORD_MAX = 40,
};

static void write_place(struct buf *out, struct place place)
{
    for (const char *c = place.file; *c; c++)
        buf_add_char(out, (char)((unsigned char)*c < ' ' ? '?' : *c));
    if (place.line > 0)
        buf_printf(out, ":%u", place.line);
    buf_add(out, STR(": "));
}

__attribute__((format(printf, 3, 0))) static void
write_line(struct buf *out, const struct report *report, const char *format, va_list arguments)
{
    char message[MESSAGE_MAX];
    vsnprintf(message, sizeof message, format, arguments);
    write_place(out, report->place);
    if (report->subject)
        buf_printf(out, "%s: ", report->subject);
    /* Escaping also shows up a character that only looks right. */
    buf_add_printable(out, str_of(message), false);
    buf_add_char(out, '\n');
}

bool report_error(struct report *report, const char *format, ...)
{
    if (report_is_full(report))
        return false;
    report->count++;
    if (report_is_full(report)) {
        write_place(report->lines, report->place);
        buf_add(report->lines, STR("too many errors; the rest was not checked\n"));
        return false;
    }
    va_list arguments;
    va_start(arguments, format);
    write_line(report->lines, report, format, arguments);
    va_end(arguments);
    return false;
}

void report_warning(struct report *report, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (report->warnings)
        write_line(report->warnings, report, format, arguments);
    va_end(arguments);
}

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

static bool same_letter(struct str a, size_t i, struct str b, size_t j)
{
    return ascii_lower(a.ptr[i - 1]) == ascii_lower(b.ptr[j - 1]);
}

static size_t edit_distance(struct str a, struct str b)
{
    size_t cost[WORD_MAX + 1][WORD_MAX + 1] = {{0}};
    for (size_t i = 0; i <= a.len; i++) {
        for (size_t j = 0; j <= b.len; j++) {
            size_t least = i + j;
            if (i > 0 && j > 0)
                least = smaller(smaller(cost[i - 1][j], cost[i][j - 1]) + 1,
                                cost[i - 1][j - 1] + !same_letter(a, i, b, j));
            if (i > 1 && j > 1 && same_letter(a, i, b, j - 1) && same_letter(a, i - 1, b, j))
                least = smaller(least, cost[i - 2][j - 2] + 1);
            cost[i][j] = least;
        }
    }
    return cost[a.len][b.len];
}

void nearest_consider(struct nearest *nearest, const char *candidate)
{
    struct str word = str_take(nearest->word, WORD_MAX);
    size_t distance = edit_distance(word, str_take(str_of(candidate), WORD_MAX));

    /* "cache_memory" and "mem" are many letters from "memory", and still mean it. */
    char text[WORD_MAX + 1];
    str_copy(text, sizeof text, word);
    if (word.len >= 3 && (strcasestr(text, candidate) || strcasestr(candidate, text)))
        distance = smaller(distance, 3);

    if (!nearest->best || distance < nearest->distance) {
        nearest->best = candidate;
        nearest->distance = distance;
    }
}
