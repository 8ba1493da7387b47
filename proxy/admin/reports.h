/* The routes that show the server's figures. */
#pragma once

#include "proxy/admin/call.h"

void report_health(struct admin_call *call);
void report_status(struct admin_call *call);
void report_metrics(struct admin_call *call);

/* The history, and the top hosts and clients. */
void report_traffic(struct admin_call *call);
