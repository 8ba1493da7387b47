/*
 * A list of URLs as people and tools write it: one a line, with comments, in any Unicode encoding.
 */
#pragma once

#include "proxy/cli/command.h"

enum {
    URL_LIST_MEBIBYTES_MAX = 256
};

/* A zeroed list is empty. */
struct url_list {
    struct buf lines; /* each a valid URL and LF */
    size_t count;
};

/*
 * Reads `path`, or standard input for "-". Reports what is wrong; the lines are to be freed anyway.
 */
enum exit_code url_list_read(struct url_list *list, const struct invocation *invocation,
                             const char *path);
