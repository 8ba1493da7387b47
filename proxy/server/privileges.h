/* Giving up what was needed only to open the ports. */
#pragma once

#include <sys/types.h>

#include "proxy/config/config.h"

/*
 * Creates the state directory. Root then becomes `proxy.user`, or else that directory's owner.
 * Whoever it is ends up with no capabilities and no way to gain any. Capabilities belong to a
 * thread, so there must be no other yet. Logs the cause and returns false on failure.
 */
bool privileges_drop(const struct config *config);

struct file_owner {
    uid_t uid;
    gid_t gid;
};

#define OWNER_UNCHANGED ((struct file_owner){(uid_t)-1, (gid_t)-1}) /* as for chown(2) */

/*
 * For a command that makes files for the server. Creates the state directory as above, and says to
 * whom the files must be given. Logs the cause and returns false on failure.
 */
bool privileges_prepare_files(const struct config *config, struct file_owner *owner);
