/* What clients fetch of the CA: the root, a page on trusting it, and the revocation lists. */
#pragma once

#include "proxy/client/client.h"

/* Whether the request is for one of them, and is meant for this proxy. */
bool ca_page_is_asked_for(const struct client *client, const struct request *request);

/* Adds the body and returns its type, or returns NULL if this proxy has no such thing. */
const char *ca_page_write(struct buf *out, const struct client *client,
                          const struct request *request);
