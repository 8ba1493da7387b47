/* Files and folders of host names, as they are published. list_line.h has the formats. */
#pragma once

#include "proxy/config/report.h"
#include "proxy/rules/rule.h"

enum {
    DOMAIN_LIST_MEBIBYTES_MAX = 512
};

/*
 * Adds the names and exceptions of a file, or of a squidGuard folder. Lines that can't be applied
 * get one warning for each file. Returns false once it has reported an error.
 */
bool domain_list_load(struct host_files *files, const char *path, struct report *report);
