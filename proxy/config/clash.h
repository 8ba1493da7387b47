/* Two settings that claim the same thing, however each is spelled. */
#pragma once

#include "base/address.h"

/* Whether only one of them could be bound. */
bool listeners_clash(const struct address *a, const struct address *b);

/* Whether they name one file, which need not exist yet, or one NBD export. */
bool paths_clash(const char *a, const char *b);
