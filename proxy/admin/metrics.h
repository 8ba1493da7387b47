/* The document at /metrics, in Prometheus's text format. Names and labels never change. */
#pragma once

#include "proxy/admin/stats.h"

void metrics_write(struct buf *out, const struct stats *stats);
