/* What the HTTP fuzz targets share. */
#pragma once

#include <stdio.h>
#include <stdlib.h>

#include "proxy/http/fields.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define REQUIRE(condition)                                                                         \
    ((condition) ? (void)0 : requirement_failed(#condition, __FILE__, __LINE__))

static inline _Noreturn void requirement_failed(const char *condition, const char *file, int line)
{
    fprintf(stderr, "%s:%d: does not hold: %s\n", file, line, condition);
    abort();
}

/* Written apart from the parsers' own checks, so that a fault in those shows. */
static inline bool has_control(struct str text)
{
    for (size_t i = 0; i < text.len; i++) {
        unsigned char c = (unsigned char)text.ptr[i];
        if ((c < ' ' && c != '\t') || c == 0x7f)
            return true;
    }
    return false;
}

/* Each field is exactly one line of the head, so the next hop can't read others into it. */
static inline void require_fields_match_lines(const struct fields *fields, struct str head)
{
    str_cut(&head, '\n');
    for (size_t i = 0; i < fields->count; i++) {
        const struct field *field = &fields->items[i];
        struct str line = str_cut(&head, '\n');
        REQUIRE(str_ends_with(line, STR("\r")));
        line.len--;
        REQUIRE(!has_control(line) && str_contains(line, ':'));
        REQUIRE(str_equal(field->name, str_cut(&line, ':')));
        REQUIRE(str_equal(field->value, str_trim(line)));
        REQUIRE(field->name.len > 0 && !str_contains(field->name, ' ') &&
                !str_contains(field->name, '\t'));
    }
    REQUIRE(head.len == 0 || str_equal(head, STR("\r\n")));
}
