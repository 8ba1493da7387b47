/* The running proxy: it starts every part, waits for a signal, and stops them in order. */
#pragma once

#include "proxy/config/config.h"

/* Serves until SIGTERM or SIGINT. Returns the process's exit status. */
int server_run(const struct config *config);
