#pragma once

#include "proxy/cli/command.h"

/* Prints the settings that match the squid.conf which its one argument names. */
command_fn command_import_squid;
