/* Answers a manager that wants a token back, or a copy from this node's memory. */
#include "proxy/cluster/inbound/inbound_rpc.h"
#include "proxy/cluster/link/serialised_entry.h"
#include "proxy/cluster/outbound/recall.h"

static void hand_over(struct inbound_rpc *rpc, const struct recall_terms *terms)
{
    struct catalog *catalog = &rpc->cache_loop->cache->catalog;
    struct entry *entry = memory_get_for_node(catalog->memory, key_of(terms->key));
    uint64_t object = secret_id(&catalog->cluster->secret, terms->key);
    /* A lease that has run out is no matter: the manager has just said what is void. */
    if (entry &&
        view_check_stamp(rpc->view, rpc->caller, object, entry->facts.copy_stamp) != STAMP_VOID) {
        serialised_entry_send(rpc->link, catalog->memory, entry);
        if (terms->moves && entry->facts.kind == ENTRY_OBJECT)
            memory_release(catalog->memory, entry);
    }
    entry_release(entry);
}

static enum progress advance(struct inbound_rpc *rpc)
{
    struct cluster_loop *cluster = rpc->cache_loop->cluster;
    struct recall_terms terms = recall_terms_unpack(&rpc->fields);
    if (rpc->fields.failed)
        return PROGRESS_FAILED;
    if (rpc->caller == NO_NODE)
        return inbound_rpc_finish(rpc, STR("")); /* it has granted nothing that still counts */

    view_read_set_update(rpc->view, rpc->caller, &terms.set_update, NULL);
    inbound_rpc_send_set_update(rpc);
    struct owner owner = cluster_loop_owner(cluster, terms.url);
    bool is_manager = owner.view == rpc->view && owner.manager == rpc->caller;
    if (is_manager && terms.key.len > 0)
        hand_over(rpc, &terms);
    else if (is_manager)
        invalidation_queue_note_revocation(&cluster->cluster->invalidations, terms.url, &owner);
    owner_release(&owner);
    return inbound_rpc_finish(rpc, STR(""));
}

const struct rpc_handler recall_handler = {advance, NULL};
