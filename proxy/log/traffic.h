/* The figures that are kept of finished requests. Any loop may add to them, and none waits. */
#pragma once

#include "proxy/log/access.h"

void traffic_record(const struct access_entry *entry);
