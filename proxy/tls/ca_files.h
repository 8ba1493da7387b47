/* Where the CA's files are. */
#pragma once

#include <limits.h>

#include "proxy/config/config.h"

struct ca_files {
    char root[PATH_MAX], cert[PATH_MAX], key[PATH_MAX];
};

void ca_files_find(struct ca_files *files, const struct config *config);
