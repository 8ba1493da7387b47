/* The latest clients that have refused a handshake, by client and host. For any thread. */
#pragma once

#include "base/address.h"
#include "proxy/http/url.h"

enum {
    REFUSED_HANDSHAKES_MAX = 64
};

struct refused_handshake {
    struct address client;
    char host[URL_HOST_MAX + 1];
    uint64_t count;
    int64_t latest;    /* in seconds since 1970 */
    const char *cause; /* of the latest */
};

/* Counts it, and warns in the error log if the pair is new. `cause` must never be freed. */
void handshakes_note_refusal(const struct address *client, struct str host, const char *cause);

/* The latest first. Returns how many. */
size_t handshakes_read_refusals(struct refused_handshake refusals[REFUSED_HANDSHAKES_MAX]);
