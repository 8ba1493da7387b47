/* The address and the name by which other nodes know this one. */
#pragma once

#include "proxy/cluster/etcd/listing.h"

/* `local` is this end of a connection to etcd. Returns false with the fault. */
bool etcd_advertise_choose(const struct config *config, const struct address *local,
                           struct address *address, char name[NODE_NAME_MAX + 1],
                           struct etcd_fault *fault);

/* Whether the reader advertises a loopback address although etcd, or a node, is elsewhere. */
bool etcd_advertise_is_hidden(const struct etcd_listing *listing, const struct address *etcd);
