/* How the running server is asked to read its settings again, and what it answers. */
#pragma once

#include "base/buf.h"

/* A zeroed one is empty. Every line of each member ends with LF. */
struct reload_report {
    struct buf errors;        /* "file:line: cause"; with any, nothing has changed */
    struct buf applied;       /* the changes now in force: "section.key", "rules" or "limits" */
    struct buf needs_restart; /* the changed keys that keep their running value */
    struct buf warnings;      /* sentences about what is now in force */
};

/*
 * Called on the server's main loop, which serves no clients. Returns false if the old settings stay
 * in force. Otherwise every loop uses the new ones, and the old struct config is gone.
 */
typedef bool reload_fn(void *context, struct reload_report *report);

/*
 * Called on the same loop, which it blocks. Returns the id of the process that serves from now on,
 * or else 0, and then adds lines to `errors`.
 */
typedef int restart_fn(void *context, struct buf *errors);

static inline void reload_report_free(struct reload_report *report)
{
    buf_free(&report->errors);
    buf_free(&report->applied);
    buf_free(&report->needs_restart);
    buf_free(&report->warnings);
}
