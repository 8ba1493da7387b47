/* The routes about single requests: those under way, and the latest that have ended. */
#pragma once

#include "proxy/admin/call.h"

void requests_list_transfers(struct admin_call *call);
void requests_cancel_transfer(struct admin_call *call);
void requests_list_recent(struct admin_call *call);
