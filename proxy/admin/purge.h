/* The route that purges URLs by name. */
#pragma once

#include "proxy/admin/call.h"

/* Replies once no crash can bring the URLs back, on any node. If one is malformed, it purges none. */
void purge_urls(struct call *call);
