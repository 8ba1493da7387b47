/* cmocka, with checks that name the row of a table, and random numbers that repeat. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/buf.h"

#define TEST(name) static void name(void **state __attribute__((unused)))

#define check_number(row, actual, expected)                                                        \
    check_number_at(row, (int64_t)(actual), (int64_t)(expected), __FILE__, __LINE__)
#define check_text(row, actual, expected) check_text_at(row, actual, expected, __FILE__, __LINE__)
#define check_mentions(row, text, part) check_mentions_at(row, text, part, __FILE__, __LINE__)

/* Checks what a buffer holds, and frees it. */
#define check_written(row, buf, expected) (check_text(row, buf_str(buf), expected), buf_free(buf))

static inline void check_number_at(const char *row, int64_t actual, int64_t expected,
                                   const char *file, int line)
{
    if (actual != expected)
        fail_msg("%s:%d: [%.200s] gave %lld, not %lld", file, line, row, (long long)actual,
                 (long long)expected);
}

static inline void check_text_at(const char *row, struct str actual, const char *expected,
                                 const char *file, int line)
{
    if (!str_equal(actual, str_of(expected)))
        fail_msg("%s:%d: [%.200s] gave [%.*s], not [%s]", file, line, row, STR_ARGS(actual),
                 expected);
}

static inline void check_mentions_at(const char *row, const char *text, const char *part,
                                     const char *file, int line)
{
    if (!text || !strstr(text, part))
        fail_msg("%s:%d: [%.200s] gave [%s], without [%s]", file, line, row, text ? text : "",
                 part);
}

static inline uint64_t random_below(uint64_t *seed, uint64_t bound)
{
    *seed = *seed * 6364136223846793005U + 1442695040888963407U;
    return (*seed >> 16) % bound;
}

static inline void add_repeated(struct buf *out, const char *text, size_t count)
{
    while (count-- > 0)
        buf_add(out, str_of(text));
}
