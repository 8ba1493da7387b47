/*
 * Where things are in etcd, under cluster.prefix:
 *
 *   roster/node/NAME     the node's sealed record, which outlasts it
 *   roster/alive/NAME    empty, under its lease
 *   roster/lapsed/NAME   empty: its handoff folder has overflowed
 *   mail/NAME/HASH       a sealed handoff: an invalidation that could not be sent to the node
 */
#pragma once

#include "proxy/cluster/protocol/node.h"
#include "proxy/config/config.h"

#define KEYS_ROSTER "roster/"
#define KEYS_NODE "roster/node/"
#define KEYS_ALIVE "roster/alive/"
#define KEYS_LAPSED "roster/lapsed/"

struct etcd_key {
    char text[CONFIG_PREFIX_MAX + NODE_NAME_MAX + 32];
};

/* `folder` is one of the above or empty, and `name` may be empty. */
struct etcd_key etcd_key_of(const char *prefix, const char *folder, const char *name);
struct etcd_key etcd_key_of_handoff_folder(const char *prefix, const char *name);
struct etcd_key etcd_key_of_handoff(const char *prefix, const char *name, uint64_t hash);

/* Whether the key is that of a node in the folder. If so, it gives the name. */
bool etcd_key_read(struct str key, const char *prefix, const char *folder,
                   char name[NODE_NAME_MAX + 1]);

bool etcd_name_is_valid(struct str name);
