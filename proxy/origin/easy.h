/*
 * A libcurl handle, set up to send a request exactly as it is given. It is used again and again,
 * and options that a request shares with the last one are not set anew.
 */
#pragma once

#include "proxy/origin/forward.h"
#include "proxy/origin/route.h"

struct easy {
    CURL *handle;

    /* Private: what libcurl borrows. */
    struct buf destination; /* all that `url` and `names` were made from */
    CURLU *url;
    CURLSH *names;
    bool is_plain_get;
    struct buf text;
    struct curl_slist addresses, parent_fields[2], fields[FIELDS_MAX + 16];
};

/* A new handle with the options that all requests share, but no callbacks; or NULL. */
struct easy *easy_new(struct upstream *upstream);
void easy_free(struct easy *easy);

/* Sets every option that differs between requests. `extra` holds whole field lines. */
bool easy_prepare(struct easy *easy, const struct route *route, const struct errand *errand,
                  field_set omit, struct str extra);
