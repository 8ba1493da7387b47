/* A set of host names. Once built, any thread may search it. */
#pragma once

#include "proxy/base/str.h"

struct domains;

/* Ignores case and a final dot. A NULL set is empty. */
bool domains_match(const struct domains *domains, struct str host);
