#include "proxy/admin/status.h"

#include "base/version.h"

/* A list of these ends with one that has no key. */
struct figure {
    const char *key;
    size_t offset;
};

#define OF_SERVER(member) offsetof(struct stats, member)
#define OF_COUNTER(name) offsetof(struct stats, counters[COUNTER_##name])
#define OF_STORE(member) offsetof(struct store_status, member)
#define OF_MEMBER(member) offsetof(struct store_member_status, member)
#define OF_PROGRESS(member) offsetof(struct store_progress, member)

static const struct figure server_figures[] = {
    {"uptime_seconds", OF_SERVER(uptime)},
    {"connections", OF_COUNTER(CONNECTIONS)},
    {"saved_bytes", OF_COUNTER(SAVED_BYTES)},
    {"log_lines_dropped", OF_COUNTER(LOG_DROPPED)},
    {0},
};

static const struct figure origin_figures[] = {
    {"requests", OF_COUNTER(ORIGIN_REQUESTS)},
    {"errors", OF_COUNTER(ORIGIN_ERRORS)},
    {"received_bytes", OF_COUNTER(ORIGIN_BYTES)},
    {"active", OF_COUNTER(ORIGIN_ACTIVE)},
    {0},
};

static const struct figure memory_figures[] = {
    {"used_bytes", OF_COUNTER(MEMORY_BYTES)},
    {"limit_bytes", OF_SERVER(memory_limit)},
    {"entries", OF_COUNTER(MEMORY_ENTRIES)},
    {"evictions", OF_COUNTER(MEMORY_EVICTIONS)},
    {"transfer_bytes", OF_SERVER(transfer_bytes)},
    {"transfer_limit_bytes", OF_SERVER(transfer_limit)},
    {0},
};

static const struct figure delayed_figures[] = {
    {"pending", OF_COUNTER(DELAYED_PENDING)},
    {"recorded", OF_COUNTER(DELAYED_RECORDED)},
    {"dropped", OF_COUNTER(DELAYED_DROPPED)},
    {0},
};

static const struct figure store_figures[] = {
    {"used_bytes", OF_STORE(used)},
    {"capacity_bytes", OF_STORE(capacity)},
    {"pinned_bytes", OF_STORE(pinned_bytes)},
    {"pin_limit_bytes", OF_STORE(pin_limit)},
    {"refused_pins", OF_STORE(refused_pins)},
    {"held_bytes", OF_STORE(held_bytes)},
    {"stored_bytes", OF_STORE(stored_bytes)},
    {"copied_bytes", OF_STORE(copied_bytes)},
    {"evicted_records", OF_STORE(evicted_records)},
    {"records", OF_STORE(records)},
    {"index_bytes", OF_STORE(index_bytes)},
    {"wraps", OF_STORE(wraps)},
    {"bad_blocks", OF_STORE(bad_blocks)},
    {"repaired_blocks", OF_STORE(repaired_blocks)},
    {"unrepairable_blocks", OF_STORE(unrepairable_blocks)},
    {"lost_blocks", OF_STORE(lost_blocks)},
    {0},
};

static const struct figure queue_figures[] = {
    {"pending_writes", OF_STORE(pending_writes)},
    {"pending_reads", OF_STORE(pending_reads)},
    {0},
};

static const struct figure member_figures[] = {
    {"size_bytes", OF_MEMBER(size)},
    {"reads", OF_MEMBER(reads)},
    {"writes", OF_MEMBER(writes)},
    {"read_bytes", OF_MEMBER(bytes_read)},
    {"written_bytes", OF_MEMBER(bytes_written)},
    {"errors", OF_MEMBER(errors)},
    {0},
};

static const struct figure progress_figures[] = {
    {"done_bytes", OF_PROGRESS(done_bytes)},
    {"total_bytes", OF_PROGRESS(total_bytes)},
    {"seconds_left", OF_PROGRESS(seconds_left)},
    {"completed", OF_PROGRESS(completed)},
    {"repaired_blocks", OF_PROGRESS(repaired)},
    {"unrepairable_blocks", OF_PROGRESS(unrepairable)},
    {0},
};

static json_t *with_figures(json_t *out, const struct figure *figure, const void *structure)
{
    for (; figure->key; figure++)
        out = json_with(out, figure->key, json_count(stats_figure(structure, figure->offset)));
    return out;
}

static json_t *describe_outcomes(const uint64_t counts[OUTCOME_COUNT])
{
    json_t *outcomes = json_object();
    uint64_t total = 0, hits = 0;
    for (size_t i = 0; i < OUTCOME_COUNT; i++) {
        outcomes = json_with(outcomes, outcome_names[i], json_count(counts[i]));
        total += counts[i];
        hits += outcome_is_hit((enum outcome)i) ? counts[i] : 0;
    }
    return json_pack("{s:o, s:o, s:o}", "total", json_count(total), "hits", json_count(hits),
                     "outcomes", outcomes);
}

static json_t *describe_unstored(const uint64_t counts[UNSTORED_COUNT])
{
    json_t *out = json_object();
    for (enum unstored reason = STORABLE + 1; reason < UNSTORED_COUNT; reason++)
        out = json_with(out, unstored_token(reason), json_count(counts[reason]));
    return out;
}

static json_t *describe_services(const uint64_t counters[COUNTER_COUNT])
{
    json_t *out = json_object();
    for (unsigned label = 1; label <= LABELS_MAX; label++) {
        const uint64_t *figures = &counters[counter_of_label(label, 0)];
        if (stats_has_label(counters, label))
            out = json_with(out, label_name(label),
                            json_pack("{s:o, s:o, s:o, s:o}", "requests",
                                      json_count(figures[LABEL_REQUESTS]), "hits",
                                      json_count(figures[LABEL_HITS]), "sent_bytes",
                                      json_count(figures[LABEL_SENT_BYTES]), "hit_bytes",
                                      json_count(figures[LABEL_HIT_BYTES])));
    }
    return out;
}

static json_t *describe_queue(const struct store_status *store)
{
    bool is_off = store->queue_threshold == STORE_THRESHOLD_OFF;
    json_t *out = with_figures(json_object(), queue_figures, store);
    out = json_with(out, "threshold", is_off ? json_null() : json_integer(store->queue_threshold));
    return json_with(out, "busy", json_boolean(store->busy));
}

static json_t *describe_members(const struct store_status *store)
{
    json_t *out = json_array();
    for (size_t i = 0; i < store->member_count; i++) {
        const struct store_member_status *member = &store->members[i];
        json_t *item =
            json_pack("{s:o, s:s, s:b}", "path", json_text(str_of(member->path)), "state",
                      member_state_names[member->state], "is_slow", member->is_slow);
        item = json_with(item, "is_retiring", json_boolean(member->is_retiring));
        out = json_with_item(out, with_figures(item, member_figures, member));
    }
    return out;
}

static json_t *describe_progress(const struct store_progress *progress)
{
    return with_figures(json_pack("{s:b}", "running", progress->running), progress_figures,
                        progress);
}

static json_t *describe_store(const struct store_status *store)
{
    json_t *out = json_pack("{s:s}", "state", store_state_names[store->state]);
    out = with_figures(out, store_figures, store);
    out = json_with(out, "queue", describe_queue(store));
    out = json_with(out, "members", describe_members(store));
    out = json_with(out, "rebuild", describe_progress(&store->rebuild));
    out = json_with(out, "restripe", describe_progress(&store->restripe));
    return json_with(out, "scrub", describe_progress(&store->scrub));
}

json_t *status_describe(const struct stats *stats)
{
    json_t *out = json_pack("{s:s}", "version", WISECACHE_VERSION);
    out = with_figures(out, server_figures, stats);
    out = json_with(out, "requests", describe_outcomes(&stats->counters[COUNTER_REQUESTS]));
    out = json_with(out, "sent_bytes", describe_outcomes(&stats->counters[COUNTER_SENT_BYTES]));
    out = json_with(out, "unstored", describe_unstored(&stats->counters[COUNTER_UNSTORED]));
    out = json_with(out, "services", describe_services(stats->counters));
    out = json_with(out, "origin", with_figures(json_object(), origin_figures, stats));
    out = json_with(out, "memory", with_figures(json_object(), memory_figures, stats));
    out = json_with(out, "delayed", with_figures(json_object(), delayed_figures, stats));
    return json_with(out, "storage", describe_store(&stats->store));
}
