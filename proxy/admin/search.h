/*
 * The routes that go through the whole cache for a host, a prefix or a pattern. A call does a
 * bounded part of the work, and its reply has the cursor from which the next call goes on.
 */
#pragma once

#include "proxy/admin/call.h"

enum {
    SEARCH_PAGE_MS = 2000,
    SEARCH_PAGE_URLS = 1000,            /* listed; a page ends with the batch that passes a limit */
    SEARCH_PAGE_KEY_BYTES = 512 * 1024, /* of those */
};

void search_list(struct admin_call *call);

/* Each replies once no crash can undo its part. Only a purge reaches the other nodes. */
void search_purge(struct admin_call *call);
void search_pin(struct admin_call *call);
void search_unpin(struct admin_call *call);
