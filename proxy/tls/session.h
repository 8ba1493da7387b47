/* The TLS form of a transport, toward a client. For its loop's thread only. */
#pragma once

#include <openssl/types.h>

#include "base/progress.h"
#include "base/str.h"
#include "proxy/event/transport.h"

/*
 * Turns a plain transport into this form. `received` is what has been read from it so far. Takes
 * `ssl` over, even if it returns false because memory is short.
 */
bool session_start(struct transport *transport, SSL *ssl, struct str received);

/* Must be done before any read or write. On failure, `*cause` is a text that is never freed. */
enum progress session_shake_hands(struct transport *transport, const char **cause);

bool session_is_resumed(const struct transport *transport);
