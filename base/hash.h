/* A keyed hash for tables that clients' text can fill. The key is new in every process. */
#pragma once

#include "base/str.h"

uint64_t hash_text(struct str text);

/* Unpredictable, and cheap enough to call for every object. */
uint64_t random_number(void);
