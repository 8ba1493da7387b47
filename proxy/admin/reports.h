/* The routes that show the server's figures. */
#pragma once

#include "proxy/admin/call.h"

void report_health(struct call *call);
void report_status(struct call *call);
void report_metrics(struct call *call);

/* The history, and the top hosts and clients. */
void report_traffic(struct call *call);
