/* Numbers with units, as people write them. Each reader returns NULL, or what is wrong. */
#pragma once

#include "base/buf.h"

/* 64M, 64 MB, 64MiB and 1.5G, in any letter case. Every unit is a power of 1024. */
const char *size_read(struct str text, uint64_t *bytes);
void size_write(struct buf *out, uint64_t bytes);

/* 200ms, 30s, 5 min, 1.5 hours and 1h30m. Only 0 needs no unit. */
const char *duration_read(struct str text, uint64_t *ms);
void duration_write(struct buf *out, uint64_t ms);
