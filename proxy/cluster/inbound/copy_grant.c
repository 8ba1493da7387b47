#include "proxy/cluster/inbound/copy_grant.h"

#include "base/clock.h"
#include "proxy/cluster/link/serialised_entry.h"

/* The holder is noted first: a write either finds it there, or is seen here. */
static bool grant(struct node_question *question, const struct sighted *found, bool is_only)
{
    struct catalog *catalog = &question->home->cache->catalog;
    uint64_t object = secret_id(&catalog->cluster->secret, found->entry->key.text);
    int64_t now = clock_lease();
    bool is_noted =
        directory_add_holder(view_lock(question->view), object, question->caller, is_only, now);
    view_unlock(question->view);
    return is_noted && catalog_is_unchanged(catalog, found->entry->key, found->changes);
}

bool lending_send_copy(struct node_question *question, struct exchange *exchange, uint64_t copy_max)
{
    struct catalog *catalog = &question->home->cache->catalog;
    bool moves = question->view->config->cluster.copies == COPIES_SINGLE;
    struct sighted object, variants;
    if (question->caller == NO_NODE || !exchange_hit(exchange, &object, &variants) ||
        !entry_has_whole_body(object.entry) || object.entry->facts.length >= copy_max ||
        (variants.entry && !grant(question, &variants, false)) || !grant(question, &object, moves))
        return false;
    if (variants.entry)
        parcel_send(question->link, catalog->memory, variants.entry);
    parcel_send(question->link, catalog->memory, object.entry);
    /* What the disk lacks, or knows an older head of, stays for this node to write. */
    if (moves && catalog_has_on_disk(catalog, object.entry->key))
        memory_release(catalog->memory, object.entry);
    return true;
}
