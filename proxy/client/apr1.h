/* Apache's variant of MD5-crypt, which htpasswd writes by default and libcrypt does not know. */
#pragma once

#include "base/buf.h"

#define APR1_PREFIX "$apr1$"

/* Adds the whole hash, with the salt of `setting`, or marks `out` as failed. */
void apr1_write(struct buf *out, struct str password, struct str setting);
