/* Makes another node a holder of what it has hit. */
#pragma once

#include "proxy/cache/exchange/peer.h"
#include "proxy/cluster/inbound/inbound_rpc.h"

/*
 * For an exchange that has come to its head. Sends its entries, unless it is no hit, its body is
 * not below `copy_max`, or a write has come between. Returns whether it has.
 */
bool copy_grant_send(struct inbound_rpc *rpc, struct exchange *exchange, uint64_t copy_max);
