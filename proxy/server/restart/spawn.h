/* Starting the program anew, as a child that inherits the listeners. */
#pragma once

#include <sys/types.h>

#include "proxy/server/live_config.h"

struct child {
    pid_t pid;
    int socket;
    int errors; /* a file in memory: its first standard error, and then a copy of its errors */
};

/*
 * Runs whatever is now at the path that this process was started by, with the same arguments. On
 * failure it adds a line to `errors`, and leaves nothing to close.
 */
bool child_spawn(struct child *child, const struct config_origin *origin, struct buf *errors);

/* Kills it unless it has ended, waits for that, and adds lines that say what went wrong. */
void child_end(const struct child *child, bool is_late, struct buf *errors);
