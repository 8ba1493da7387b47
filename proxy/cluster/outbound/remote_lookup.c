#include "proxy/cluster/outbound/remote_lookup.h"

#include "proxy/cache/objects/manage.h"

struct liaison *liaison_new(struct cache_loop *home, const struct query *query, uint64_t guest,
                            struct task *task)
{
    struct liaison *liaison = recycle_malloc(sizeof *liaison);
    if (!liaison)
        return NULL;
    *liaison = (struct liaison){
        .seat = cluster_loop_seat(&home->cluster, query->url.text),
        .referral = {home, task},
        .recall = {home, task},
        .writes = {&home->cluster, task},
        .query = query,
        .guest = guest,
    };
    if (liaison->seat.place == SEAT_THERE && guest != 0) /* the members have just changed */
        liaison->seat.place = SEAT_VACANT;
    return liaison;
}

void liaison_free(struct liaison *liaison)
{
    if (!liaison)
        return;
    referral_close(&liaison->referral);
    recall_cancel(&liaison->recall);
    dispatch_end(&liaison->writes);
    timeout_stop(&liaison->patience);
    seat_release(&liaison->seat);
    recycle_free(liaison);
}

static struct catalog *catalog_of(const struct liaison *liaison)
{
    return &liaison->recall.home->cache->catalog;
}

static bool is_url(const struct liaison *liaison, struct key key)
{
    return key_equal(key, liaison->query->url);
}

static struct entry *find_copy(struct liaison *liaison, struct key key)
{
    const struct seat *seat = &liaison->seat;
    struct catalog *catalog = catalog_of(liaison);
    struct entry *entry = memory_get(catalog->memory, key);
    if (!entry)
        return NULL;
    uint64_t object =
        is_url(liaison, key) ? seat->object : secret_id(&catalog->cluster->secret, key.text);
    enum honour honour = view_honour(seat->view, seat->manager, object, entry->facts.copy_stamp);
    if (honour == VOID)
        memory_release(catalog->memory, entry);
    if (honour != HONOURED)
        entry_assign(&entry, NULL);
    return entry;
}

/* A copy from the time when another node was the manager is worth nothing now. */
static bool is_in_own_memory(struct memory *memory, struct key key)
{
    struct entry *entry = memory_peek(memory, key);
    bool is_own = entry && entry->facts.copy_stamp == 0;
    if (entry && !is_own)
        memory_release(memory, entry);
    entry_release(entry);
    return is_own;
}

static bool find_own(struct liaison *liaison, struct lookup *lookup, struct key key, unsigned flags,
                     struct entry **entry)
{
    struct catalog *catalog = catalog_of(liaison);
    struct recall *recall = &liaison->recall;
    if (lookup_is_idle(lookup) && recall_is_idle(recall)) {
        lookup->changes = catalog_changes(catalog, key);
        if (!is_in_own_memory(catalog->memory, key) && liaison->seat.view)
            recall_copy(recall, liaison->seat.view, liaison->query->url.text, key, liaison->guest);
    }
    liaison->was_recalled = false;
    if (!recall_is_idle(recall)) {
        if (!recall_await_copy(recall, key, entry))
            return false;
        liaison->was_recalled = *entry != NULL;
    }
    if (!liaison->was_recalled)
        return lookup_find(lookup, catalog, key, flags | (liaison->guest ? LOOKUP_REMOTE : 0),
                           recall->task, entry);
    catalog_take_back(catalog, *entry, lookup->changes);
    return true;
}

static bool is_trusted(const struct liaison *liaison, const struct entry *entry)
{
    const struct seat *seat = &liaison->seat;
    return seat->view ? ring_trusts(seat->view->ring, seat->object, entry->facts.era)
                      : entry->facts.era == catalog_of(liaison)->cluster->alone_era;
}

bool liaison_find(struct liaison *liaison, struct lookup *lookup, struct key key, unsigned flags,
                  struct entry **entry)
{
    if (liaison->seat.place == SEAT_THERE) {
        *entry = find_copy(liaison, key);
        return true;
    }
    if (!find_own(liaison, lookup, key, flags, entry))
        return false;
    /* Variants and slices go with the entry that names them. */
    if (*entry && is_url(liaison, key) && !is_trusted(liaison, *entry))
        catalog_retire(catalog_of(liaison), *entry);
    else if (!*entry || (*entry)->facts.copy_stamp == 0)
        return true;
    entry_assign(entry, NULL);
    return true;
}

void liaison_supersede(struct liaison *liaison, bool has_seen)
{
    if (!has_seen)
        cache_purge_key(liaison->recall.home->cache, liaison->query->url.text);
    notices_add(&catalog_of(liaison)->cluster->notices,
                (struct notice){NOTICE_WRITE, liaison->query->url.text}, &liaison->seat, NULL);
}

bool liaison_awaits_writes(struct liaison *liaison)
{
    struct timeout *patience = &liaison->patience;
    if (patience->expired || dispatch_progress(&liaison->writes) != PROGRESS_WAITING)
        return false;
    if (!timeout_is_running(patience))
        timeout_start(patience, liaison->writes.task,
                      catalog_of(liaison)->cluster->config->cluster.timeout);
    return true;
}
