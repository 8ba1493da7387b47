/* HTTP dates, in seconds since 1970. */
#pragma once

#include "proxy/base/buf.h"

/* Reads the three formats of RFC 9110 strictly, except that letter case is ignored. */
bool date_parse(struct str text, int64_t *seconds);

/* A time outside the years 1970 to 9999 is written as the nearest within them. */
void date_write(struct buf *out, int64_t seconds);
