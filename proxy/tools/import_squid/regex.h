/* Squid's regular expressions are POSIX's extended ones, with GNU's escapes. */
#pragma once

#include "base/buf.h"

/* Adds the PCRE2 pattern that matches the same. Returns false if there may be none. */
bool regex_translate(struct buf *out, struct str posix, bool ignores_case);
