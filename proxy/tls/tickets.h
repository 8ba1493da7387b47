/*
 * The keys that seal session tickets. OpenSSL would keep one for as long as the process runs, and
 * whoever learnt it could read every TLS 1.2 connection since the start.
 */
#pragma once

#include <openssl/types.h>
#include <stdbool.h>

enum {
    SESSION_SECONDS = 2 * 60 * 60 /* a key seals for as long, and opens for as long again */
};

/* All contexts share the keys, so sessions outlive a reload. */
bool tickets_apply(SSL_CTX *context);
