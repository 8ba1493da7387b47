/* Listening sockets. */
#pragma once

#include "base/address.h"

/*
 * Returns a non-blocking listening socket, or logs the cause and returns -1. `key` is the setting
 * that the message tells the operator to change. The port is never shared with another process.
 */
int listen_on(const struct address *address, const char *key);
