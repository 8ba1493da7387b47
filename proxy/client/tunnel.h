/* Carries bytes both ways for CONNECT and Upgrade. Each direction ends on its own. */
#pragma once

#include "proxy/client/peer.h"
#include "proxy/origin/handshake.h"

struct tunnel;

/* Whether the request asks for one. Any other Upgrade is ignored, as HTTP allows. */
bool tunnel_is_wanted(const struct request *request);

/*
 * Takes the far end's socket, even on failure, and the peer's unused input. It sends the client the
 * answer first. If the origin has declined an Upgrade, it carries that reply and nothing else.
 */
struct tunnel *tunnel_open(struct peer *peer, const struct far_end *far_end);
void tunnel_free(struct tunnel *tunnel); /* accepts NULL */

/* Moves what it can. Returns false once the tunnel has ended, or has been silent for too long. */
bool tunnel_advance(struct tunnel *tunnel);

/* Once it has ended: whether it carried a declining reply, and only a part of that. */
bool tunnel_has_cut_reply(const struct tunnel *tunnel);

uint64_t tunnel_bytes_to_client(const struct tunnel *tunnel);
