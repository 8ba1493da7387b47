/* A reply's head on its way to a client of the mirror. Heads here are the proxy's own text. */
#pragma once

#include "proxy/client/mirror/link.h"

/* Takes lines off `*head` up to the next of this name, and gives its value. */
bool reply_head_next(struct str *head, struct str name, struct str *value);

struct head_changes {
    bool has_new_body;     /* so what describes the origin's bytes no longer holds */
    bool is_from_registry; /* one of containers, for which the mirror can get tokens */
    bool had_credentials;
};

/* Adds the head with its links changed, and without what belongs to the origin's site alone. */
void reply_head_write(struct buf *out, struct str head, const struct link_context *context,
                      struct head_changes changes);
