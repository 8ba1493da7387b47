/* What a URL's path means to an origin, however the client spelled it. */
#pragma once

#include "base/buf.h"

/* From the tamest to the wildest. */
enum path_shape {
    PATH_PLAIN,     /* every origin sees the segments that were written */
    PATH_INDIRECT,  /* it has dot segments, or separators or escapes that origins may rewrite */
    PATH_AMBIGUOUS, /* it has "..", and origins disagree on where that leads */
};

struct path {
    struct str written; /* without the query; "/" stands for an empty path */
    struct str meant;   /* decoded, with no dot segments, backslashes or doubled slashes */
    enum path_shape shape;
    struct buf storage;
};

/* Borrows from `target`, a path with its query. If memory runs out, the path is ambiguous. */
void path_read(struct path *path, struct str target);
void path_free(struct path *path);

/* The byte that a %XX at the start of `text` stands for, or -1. */
int path_escape_at(struct str text);

/* Adds `text` with each %XX decoded. */
void path_decode(struct buf *out, struct str text);
