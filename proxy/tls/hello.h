/* Reads a TLS ClientHello, without answering it, to decide what becomes of its connection. */
#pragma once

#include "base/str.h"

enum {
    HELLO_INPUT_MAX = 32 * 1024, /* with the heads of its records */
    HELLO_NAME_MAX = 255,
    HELLO_RANDOM_SIZE = 32,
};

struct hello {
    char name[HELLO_NAME_MAX + 1]; /* SNI, of letters, digits, '-', '_' and '.'; may be empty */
    char random[HELLO_RANDOM_SIZE];
    bool is_obsolete;  /* it offers nothing as new as TLS 1.2 */
    bool speaks_http1; /* by ALPN, or for want of it */
    bool has_ech;      /* real or a dummy, which can't be told apart */
};

enum hello_result {
    HELLO_INCOMPLETE,
    HELLO_DONE,
    HELLO_INVALID, /* malformed, too long, or another protocol */
};

/* `input` is all that has arrived. Bytes after the hello are ignored. */
enum hello_result hello_read(struct hello *hello, struct str input);
