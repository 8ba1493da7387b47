/* The certificates by which origins and parents are verified: parsed once, for all threads. */
#pragma once

#include <openssl/types.h>

#include "base/buf.h"

struct trust;

/* Reads the file, or the system's if that is NULL. On failure it adds a line and returns NULL. */
struct trust *trust_load(const char *ca_file, struct buf *errors);

struct trust *trust_hold(struct trust *trust);
void trust_release(struct trust *trust); /* accepts NULL */

/* Makes the context verify by these certificates alone. */
bool trust_apply(struct trust *trust, SSL_CTX *context);
