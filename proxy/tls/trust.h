/* The certificates by which origins and parents are verified: parsed once, for all threads. */
#pragma once

#include <openssl/types.h>

#include "proxy/config/config.h"

struct trust;

/* Reads the files of [origin], or the system's. On failure it adds a line and returns NULL. */
struct trust *trust_load(const struct config *config, struct buf *errors);

struct trust *trust_hold(struct trust *trust);
void trust_release(struct trust *trust); /* accepts NULL */

/* Makes the context verify by these certificates alone. The trust must outlive it. */
bool trust_apply(struct trust *trust, SSL_CTX *context);
