/* The status in words, for the commands. */
#pragma once

#include "proxy/http/json.h"

/* Adds one labelled line of plain text to `out`, in whatever form that takes. */
typedef void summary_row_fn(struct buf *out, const char *label, struct str text);

/* `status` is the document of /status. */
void summary_write(struct buf *out, const json_t *status, summary_row_fn *add_row);

/* Both are given its "storage.scrub" or "storage.rebuild". */
void summary_add_progress(struct buf *text, const json_t *pass);
void summary_add_repairs(struct buf *text, const json_t *pass);
