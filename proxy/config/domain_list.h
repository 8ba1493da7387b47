/* Files of host names: plain lists, hosts files, and the ||name^ lines of Adblock lists. */
#pragma once

#include "proxy/config/report.h"
#include "proxy/rules/domains.h"

enum {
    DOMAIN_LIST_MEBIBYTES_MAX = 512
};

/* Adds the file's names to `*domains`. Returns false once it has reported each bad line. */
bool domain_list_load(struct domains **domains, const char *path, struct report *report);
