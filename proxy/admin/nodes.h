/* The cluster as this node sees it, for the status, the metrics and `explain`. */
#pragma once

#include "proxy/cluster/state/cluster.h"
#include "proxy/http/json.h"

enum node_state {
    NODE_SELF,
    NODE_IN_TOUCH,
    NODE_SILENT, /* etcd lists it, but it does not answer */
    NODE_GONE,
};

enum own_state {
    OWN_SERVING,
    OWN_SUSPENDED, /* it passes its share of the URLs to the origins */
    OWN_ALONE,     /* it has not joined yet */
};

/* The names under which scripts know these. */
extern const char *const node_state_names[NODE_GONE + 1];
extern const char *const own_state_names[OWN_ALONE + 1];

/* 1 for the state that this node is in, and how many nodes are in each. */
struct node_counts {
    uint64_t own[OWN_ALONE + 1], nodes[NODE_GONE + 1];
    uint64_t has_etcd_fault;
};

struct node_counts nodes_count(struct cluster *cluster);

json_t *nodes_describe(struct cluster *cluster);

/* The name of the node that manages the key, if that is another than this one. Otherwise NULL. */
json_t *nodes_name_other_manager(struct cluster_loop *cluster_loop, struct str key);

/* The name of the node that manages the URL, or null. */
json_t *nodes_name_manager(struct cluster_loop *cluster_loop, const struct rules *rules,
                           const struct url *url);
