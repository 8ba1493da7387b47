/* HTTP dates, in seconds since 1970. */
#pragma once

#include "proxy/http/fields.h"

/* Reads the three formats of RFC 9110 strictly, except that letter case is ignored. */
bool date_parse(struct str text, int64_t *seconds);

/* Fails also if the field is absent, or has lines that differ. */
bool date_of_field(const struct fields *fields, enum field_id id, int64_t *seconds);

/* A time outside the years 1970 to 9999 is written as the nearest within them. */
void date_write(struct buf *out, int64_t seconds);
