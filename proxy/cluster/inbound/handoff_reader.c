#include "proxy/cluster/inbound/handoff_reader.h"

#include "proxy/cache/manage.h"
#include "proxy/cluster/protocol/invalidation.h"
#include "proxy/log/log.h"

/* Returns false while it is still at work on the handoff. */
static bool act_on(struct handoff_reader *reader, struct str handoff)
{
    struct unpacker in = {handoff, false};
    struct invalidation invalidation = invalidation_unpack(&in);
    if (!in.failed && invalidation.kind != INVALIDATION_SELECTION) {
        cache_purge_key(reader->cache_loop->cache, invalidation.text);
        return true;
    }
    /* The handoff waits for the members to come back, with what it is meant to purge. */
    if (cache_store_has_failed(reader->cache_loop->cache)) {
        bulk_purge_free(reader->bulk_purge);
        reader->bulk_purge = NULL;
        return false;
    }
    if (!in.failed && !reader->bulk_purge)
        reader->bulk_purge = bulk_purge_start(reader->cache_loop, invalidation.text, reader->task);
    uint64_t purged;
    enum progress progress =
        reader->bulk_purge ? bulk_purge_progress(reader->bulk_purge, &purged) : PROGRESS_FAILED;
    if (progress == PROGRESS_WAITING)
        return false;
    if (progress == PROGRESS_FAILED)
        log_warning("some URLs may have escaped a purge that another node asked for. Check the "
                    "members, and purge again.");
    bulk_purge_free(reader->bulk_purge);
    reader->bulk_purge = NULL;
    return true;
}

/* The handoffs stay in etcd until a crash can't undo them. */
static void acknowledge_once_durable(struct handoff_reader *reader)
{
    if (!reader->is_syncing)
        durable_wait_start(&reader->sync, &reader->cache_loop->cache->catalog, reader->task);
    enum progress progress = durable_wait_progress(&reader->sync);
    reader->is_syncing = progress == PROGRESS_WAITING;
    if (reader->is_syncing)
        return;
    if (progress == PROGRESS_FAILED)
        log_warning("purges from other nodes could not be written to disk, so a restart may undo "
                    "them. Check the members.");
    reader->next_handoff = 0;
    roster_acknowledge(reader->roster);
}

bool handoff_reader_step(struct handoff_reader *reader)
{
    const struct roster_state *state = roster_state(reader->roster);
    for (; reader->next_handoff < state->handoff_count; reader->next_handoff++) {
        if (!act_on(reader, state->handoffs[reader->next_handoff]))
            return true;
    }
    if (state->handoff_count > 0)
        acknowledge_once_durable(reader);
    return roster_state(reader->roster)->has_more_handoffs;
}

void handoff_reader_stop(struct handoff_reader *reader)
{
    bulk_purge_free(reader->bulk_purge);
    durable_wait_cancel(&reader->sync);
}
