/* Translates a squid.conf into settings that never allow more than it does. */
#pragma once

#include "base/buf.h"

/* A zeroed one is empty. All of it is printable text. */
struct translation {
    struct buf settings; /* a config file that config_load accepts */
    /* "file:line: the line: what became of it" for each that lost something, then each WARNING. */
    struct buf notes;
    bool is_closed; /* no client is allowed */
};

/* Returns false and adds lines to `errors` if there is no result. */
bool squid_translate(const char *path, struct translation *translation, struct buf *errors);

void translation_free(struct translation *translation);
