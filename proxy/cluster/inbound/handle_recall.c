/* Answers a manager that wants a token back, or a copy from this node's memory. */
#include "proxy/cluster/inbound/inbound_rpc.h"
#include "proxy/cluster/link/serialised_entry.h"
#include "proxy/cluster/outbound/recall.h"

static void hand_over(struct node_question *question, const struct recall_terms *terms)
{
    struct catalog *catalog = &question->home->cache->catalog;
    struct entry *entry = memory_get_for_node(catalog->memory, key_of(terms->key));
    uint64_t object = secret_id(&catalog->cluster->secret, terms->key);
    /* A lease that has run out is no matter: the manager has just said what is void. */
    if (entry &&
        view_honour(question->view, question->caller, object, entry->facts.copy_stamp) != VOID) {
        parcel_send(question->link, catalog->memory, entry);
        if (terms->moves && entry->facts.kind == ENTRY_OBJECT)
            memory_release(catalog->memory, entry);
    }
    entry_release(entry);
}

static enum progress advance(struct node_question *question)
{
    struct cluster_loop *cluster = &question->home->cluster;
    struct recall_terms terms = recall_terms_unpack(&question->fields);
    if (question->fields.failed)
        return PROGRESS_FAILED;
    if (question->caller == NO_NODE)
        return question_conclude(question, STR("")); /* it has granted nothing that still counts */

    view_read_news(question->view, question->caller, &terms.news, NULL);
    question_send_news(question);
    struct seat seat = cluster_loop_seat(cluster, terms.url);
    bool is_manager = seat.view == question->view && seat.manager == question->caller;
    if (is_manager && terms.key.len > 0)
        hand_over(question, &terms);
    else if (is_manager)
        notices_note_revocation(&cluster->cluster->notices, terms.url, &seat);
    seat_release(&seat);
    return question_conclude(question, STR(""));
}

const struct answerer recall_answerer = {advance, NULL};
