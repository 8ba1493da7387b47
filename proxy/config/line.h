/* The syntax of one line of a config file. */
#pragma once

#include "base/str.h"

struct config_line {
    enum {
        LINE_BLANK,
        LINE_SECTION, /* [name] */
        LINE_SETTING, /* name = value, or name: value */
        LINE_MALFORMED,
    } kind;
    struct str name, value; /* trimmed, and borrowed from the text */
};

/* `text` is trimmed, of any length, and has no zero byte. */
struct config_line line_parse(struct str text);
