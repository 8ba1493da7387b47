/* The running proxy: it starts every part, waits for a signal, and stops them in order. */
#pragma once

#include "proxy/config/config.h"
#include "proxy/server/restart/predecessor.h"

/*
 * Serves until SIGTERM, SIGINT or a restart, and returns the process's exit status. The path and
 * the overrides are those that `config` was loaded with, for a reload or a restart to use again. No
 * thread may be running yet.
 */
int server_serve(const struct config *config, const char *path, const char *const *overrides,
                 size_t override_count, struct predecessor *predecessor);
