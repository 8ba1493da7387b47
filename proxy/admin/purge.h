/* The route that purges URLs by name. */
#pragma once

#include "proxy/admin/call.h"

/* Replies once no crash of any node can bring the URLs back. If one is bad, it purges none. */
void purge_urls(struct admin_call *call);
