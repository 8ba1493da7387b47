/* Another node's connection to this one: it proves the secret, and makes one RPC after another. */
#pragma once

#include "proxy/client/frontend.h"

/* Sets up `frontend->peers`, in which they then arrive. */
void inbound_links_init(struct frontend *frontend);
