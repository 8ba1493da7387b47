/* The figures that are kept of requests. Any loop may add to them, and none waits. */
#pragma once

#include "proxy/log/access.h"

/* Each counts the bytes that are new. The second counts the request too, which has ended. */
void traffic_record_progress(const struct access_entry *entry);
void traffic_record(const struct access_entry *entry);

/* Turns a name from RANKING_CLIENTS into an IP address, and returns `text`. */
const char *traffic_format_client(struct str name, char text[ADDRESS_TEXT_MAX]);
