/* Carries bytes both ways for CONNECT and Upgrade. Each direction ends on its own. */
#pragma once

#include "proxy/client/client.h"
#include "proxy/origin/fetch.h"

struct tunnel;

/* Whether the request's Upgrade is passed on. Any other is ignored, as HTTP allows. */
bool tunnel_may_upgrade(const struct request *request);

/*
 * Takes the fetch's connection and the client's unused input. What goes to the client must pass
 * the throttle, which stays the caller's. Returns NULL if memory is short.
 */
struct tunnel *tunnel_open(struct client *client, struct fetch *fetch, struct throttle *throttle);
void tunnel_free(struct tunnel *tunnel); /* accepts NULL */

/* Moves what it can. Returns false once the tunnel has ended, or has been silent for too long. */
bool tunnel_advance(struct tunnel *tunnel);

uint64_t tunnel_bytes_to_client(const struct tunnel *tunnel);
