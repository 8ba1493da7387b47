/* The front page of the admin port. It loads nothing else, and runs no script. */
#pragma once

#include "proxy/admin/json.h"

/* `status` is the document of /status. */
void page_write(struct buf *out, const json_t *status);
