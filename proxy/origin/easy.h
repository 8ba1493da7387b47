/* The options that make a libcurl handle send a request exactly as it is given. */
#pragma once

#include "proxy/origin/forward.h"
#include "proxy/origin/route.h"

/* The lists that libcurl borrows for as long as a transfer lasts. Starts zeroed. */
struct easy_lists {
    struct buf text;
    struct curl_slist *fields;
    struct curl_slist addresses, parent_fields[2];
};

/* A new handle with the options that all requests share, but no callbacks; or NULL. */
CURL *easy_new(struct upstream *upstream);

/* Sets every option that differs between requests. `extra` holds whole field lines. */
bool easy_prepare(CURL *handle, struct easy_lists *lists, const struct route *route,
                  const struct errand *errand, field_set omit, struct str extra);

void easy_lists_free(struct easy_lists *lists);
