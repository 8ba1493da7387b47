/* Giving up what was needed only to open the ports. */
#pragma once

#include "proxy/config/config.h"

/*
 * Creates the state directory. Root then becomes `proxy.user`, or else that directory's owner.
 * Whoever it is ends up with no capabilities and no way to gain any. Capabilities belong to a
 * thread, so there must be no other yet. Logs the cause and returns false on failure.
 */
bool privileges_drop(const struct config *config);
