#include "proxy/admin/nodes.h"

#include "proxy/log/counters.h"

const char *const node_state_names[] = {
    [NODE_SELF] = "self",
    [NODE_IN_TOUCH] = "in_touch",
    [NODE_SILENT] = "silent",
    [NODE_GONE] = "gone",
};

const char *const own_state_names[] = {
    [OWN_SERVING] = "serving",
    [OWN_SUSPENDED] = "suspended",
    [OWN_ALONE] = "alone",
};

static enum node_state state_of(const struct view *view, size_t node)
{
    if (node == view->ring->self)
        return NODE_SELF;
    if (node >= view->ring->present_count)
        return NODE_GONE;
    return view_is_in_touch(view, node) ? NODE_IN_TOUCH : NODE_SILENT;
}

static enum own_state own_state_of(const struct cluster_status *status)
{
    if (!status->view)
        return OWN_ALONE;
    return status->may_serve ? OWN_SERVING : OWN_SUSPENDED;
}

struct node_counts nodes_count(struct cluster *cluster)
{
    struct cluster_status status;
    cluster_status(cluster, &status);
    struct node_counts counts = {.has_etcd_fault = status.etcd_fault[0] != '\0'};
    counts.own[own_state_of(&status)] = 1;
    for (size_t node = 0; status.view && node < status.view->ring->count; node++)
        counts.nodes[state_of(status.view, node)]++;
    view_release(status.view);
    return counts;
}

static json_t *describe_nodes(const struct view *view)
{
    const struct hash_ring *ring = view->ring;
    double capacity = 0;
    for (size_t i = 0; i < ring->present_count; i++)
        capacity += (double)ring->nodes[i].capacity;
    json_t *out = json_array();
    for (size_t i = 0; i < ring->count; i++) {
        const struct node *node = &ring->nodes[i];
        char address[ADDRESS_TEXT_MAX];
        out = json_with_item(
            out, json_pack("{s:o, s:s, s:s, s:o, s:f}", "name", json_text(str_of(node->name)),
                           "address", address_format(&node->address, address), "state",
                           node_state_names[state_of(view, i)], "capacity_bytes",
                           json_count(node->capacity), "share",
                           i < ring->present_count ? (double)node->capacity / capacity : 0.0));
    }
    return out;
}

static json_t *count_of(enum counter counter)
{
    int64_t count = counter_read(counter);
    return json_count(count > 0 ? (uint64_t)count : 0);
}

json_t *nodes_describe(struct cluster *cluster)
{
    struct cluster_status status;
    cluster_status(cluster, &status);
    json_t *out = json_pack("{s:s}", "state", own_state_names[own_state_of(&status)]);
    out = json_with(out, "etcd_fault",
                    status.etcd_fault[0] ? json_text(str_of(status.etcd_fault)) : json_null());
    out = json_with(out, "nodes", status.view ? describe_nodes(status.view) : json_array());
    out = json_with(out, "remote_hits", count_of(COUNTER_REQUESTS + OUTCOME_REMOTE_HIT));
    out = json_with(out, "served_for_others", count_of(COUNTER_CLUSTER_SERVED));
    out = json_with(out, "pending_writes", count_of(COUNTER_CLUSTER_WRITES_PENDING));
    view_release(status.view);
    return out;
}

json_t *nodes_name_other_manager(struct cluster_loop *cluster_loop, struct str key)
{
    struct owner owner = cluster_loop_owner(cluster_loop, key);
    const struct hash_ring *ring = owner.view ? owner.view->ring : NULL;
    bool is_other = ring && owner.manager != NO_NODE && owner.manager != ring->self;
    json_t *name = is_other ? json_text(str_of(ring->nodes[owner.manager].name)) : NULL;
    owner_release(&owner);
    return name;
}

json_t *nodes_name_manager(struct cluster_loop *cluster_loop, const struct rules *rules,
                           const struct url *url)
{
    struct buf key = {0};
    rules_apply(rules, url, &key);
    struct owner owner = cluster_loop_owner(cluster_loop, buf_str(&key));
    bool has_manager = !key.failed && owner.view && owner.manager != NO_NODE;
    json_t *name =
        has_manager ? json_text(str_of(owner.view->ring->nodes[owner.manager].name)) : json_null();
    owner_release(&owner);
    buf_free(&key);
    return name;
}
