/* The cluster as the cache sees it. */
#pragma once

#include "proxy/cache/objects/shared.h"
#include "proxy/cluster/state/cluster.h"

/*
 * Makes the cache a node of a cluster, before any loop uses it. The cluster is to be freed after
 * the cache. Logs the cause and returns NULL on failure.
 */
struct cluster *cluster_plug_in(struct cache *cache);
