#include "proxy/admin/metrics.h"

#include <inttypes.h>

#include "base/version.h"

struct metric {
    const char *name; /* after "wisecache_" */
    const char *type;
    size_t offset;
    const char *help;
};

#define OF_SERVER(member) offsetof(struct stats, member)
#define OF_STORE(member) offsetof(struct stats, store.member)
#define OF_MEMBER(member) offsetof(struct store_member_status, member)
#define OF_PROGRESS(member) offsetof(struct store_progress, member)

static const struct metric plain_metrics[] = {
#define X(name, type, metric, help) {metric, #type, OF_SERVER(counters[COUNTER_##name]), help},
    COUNTERS(X)
#undef X
};

static const struct metric server_metrics[] = {
    {"uptime_seconds", "gauge", OF_SERVER(uptime), "Time since the server started."},
    {"memory_limit_bytes", "gauge", OF_SERVER(memory_limit), "The size of the memory cache."},
    {"transfer_memory_limit_bytes", "gauge", OF_SERVER(transfer_limit),
     "The memory that transfers share."},
    {"https_uncovered_hosts", "gauge", OF_SERVER(ca_uncovered),
     "Listed hosts that the CA's name constraints leave out."},
    {"store_capacity_bytes", "gauge", OF_STORE(capacity), "Bytes that the store can hold."},
    {"store_used_bytes", "gauge", OF_STORE(used), "Bytes of the store that are in use."},
    {"store_pinned_bytes", "gauge", OF_STORE(pinned_bytes), "Bytes that are pinned."},
    {"store_pin_limit_bytes", "gauge", OF_STORE(pin_limit), "Bytes that may be pinned."},
    {"store_refused_pins_total", "counter", OF_STORE(refused_pins), "Pins that found no room."},
    {"store_held_bytes", "gauge", OF_STORE(held_bytes), "Bytes kept for clients that read them."},
    {"store_stored_bytes_total", "counter", OF_STORE(stored_bytes), "Bytes newly stored."},
    {"store_copied_bytes_total", "counter", OF_STORE(copied_bytes),
     "Bytes that were moved within the store."},
    {"store_evicted_records_total", "counter", OF_STORE(evicted_records),
     "Records evicted to make room."},
    {"store_records", "gauge", OF_STORE(records), "Objects and slices in the store."},
    {"store_index_bytes", "gauge", OF_STORE(index_bytes), "Memory held by the store's index."},
    {"store_wraps_total", "counter", OF_STORE(wraps),
     "Times that the store has been written through."},
    {"store_checkpoints_total", "counter", OF_STORE(checkpoints), "Checkpoints of the index."},
    {"store_carried_records_total", "counter", OF_STORE(carried_records),
     "Records written again to outlive a wrap."},
    {"disk_queue_pending_writes", "gauge", OF_STORE(pending_writes), "Writes in the disk queue."},
    {"disk_queue_pending_reads", "gauge", OF_STORE(pending_reads), "Reads in the disk queue."},
    {"stripe_writes_total", "counter", OF_STORE(stripe_writes), "Whole stripes written."},
    {"small_writes_total", "counter", OF_STORE(small_writes), "Writes of less than a stripe."},
    {"bad_blocks_total", "counter", OF_STORE(bad_blocks), "Blocks found damaged or unreadable."},
    {"repaired_blocks_total", "counter", OF_STORE(repaired_blocks), "Blocks repaired from parity."},
    {"unrepairable_blocks_total", "counter", OF_STORE(unrepairable_blocks),
     "Blocks damaged beyond what parity can repair."},
    {"lost_blocks_total", "counter", OF_STORE(lost_blocks),
     "Blocks that rebuilds could not reconstruct, counted across restarts."},
};

static const struct metric block_metrics[] = {
    {"block_file_online", "gauge", OF_STORE(cache.l1_online), "1 while L1's file is in use."},
    {"block_file_dirty", "gauge", OF_STORE(cache.l1_dirty_blocks), "Blocks that await destaging."},
    {"block_file_hits_total", "counter", OF_STORE(cache.l1_hits), "Blocks read from L1."},
    {"block_memory_hits_total", "counter", OF_STORE(cache.l2_hits), "Blocks read from L2."},
    {"block_group_hits_total", "counter", OF_STORE(cache.group1_hits), "Blocks read from Group 1."},
    {"block_misses_total", "counter", OF_STORE(cache.misses), "Blocks that no level had."},
    {"block_bypassed_total", "counter", OF_STORE(cache.bypassed_blocks),
     "Blocks of reads too large to be cached."},
    {"block_staged_total", "counter", OF_STORE(cache.staged_blocks), "Blocks read ahead into L2."},
    {"block_absorbed_total", "counter", OF_STORE(cache.absorbed_writes),
     "Writes that ended in L1."},
    {"block_destaged_total", "counter", OF_STORE(cache.destaged_blocks),
     "Blocks written from L1 to the array."},
    {"block_replayed_total", "counter", OF_STORE(cache.replayed_blocks),
     "Blocks recovered from L1 after a crash."},
    {"block_file_damaged_total", "counter", OF_STORE(cache.l1_damaged_blocks),
     "Blocks of L1 that were found damaged."},
    {"parity_paired_reads_total", "counter", OF_STORE(cache.group1_reads),
     "Reads of data together with its parity."},
    {"parity_plain_reads_total", "counter", OF_STORE(cache.group2_reads), "Reads of data alone."},
    {"parity_cross_reads_total", "counter", OF_STORE(cache.cross_reads),
     "Reads of parity for data that was cached."},
    {"parity_refused_hints_total", "counter", OF_STORE(cache.refused_hints),
     "Revalidations for which Group 1 had no room."},
    {"parity_hits_total", "counter", OF_STORE(cache.parity_hits),
     "Small writes whose parity was cached."},
    {"parity_misses_total", "counter", OF_STORE(cache.parity_misses),
     "Small writes whose parity was not cached."},
};

static const struct metric member_metrics[] = {
    {"member_size_bytes", "gauge", OF_MEMBER(size), "Bytes of a member that are or will be used."},
    {"member_reads_total", "counter", OF_MEMBER(reads), "Reads from a member."},
    {"member_writes_total", "counter", OF_MEMBER(writes), "Writes to a member."},
    {"member_read_bytes_total", "counter", OF_MEMBER(bytes_read), "Bytes read from a member."},
    {"member_written_bytes_total", "counter", OF_MEMBER(bytes_written),
     "Bytes written to a member."},
    {"member_errors_total", "counter", OF_MEMBER(errors), "Failed requests to a member."},
};

/* These follow "rebuild_", "restripe_" and "scrub_". */
static const struct metric progress_metrics[] = {
    {"done_bytes", "gauge", OF_PROGRESS(done_bytes), "Bytes done in the latest pass."},
    {"size_bytes", "gauge", OF_PROGRESS(total_bytes), "Bytes to do in the whole latest pass."},
    {"remaining_seconds", "gauge", OF_PROGRESS(seconds_left), "Time that the pass still needs."},
    {"repaired_blocks", "gauge", OF_PROGRESS(repaired), "Blocks repaired in the latest pass."},
    {"unrepairable_blocks", "gauge", OF_PROGRESS(unrepairable),
     "Blocks found beyond repair in the latest pass."},
    {"completed_total", "counter", OF_PROGRESS(completed), "Passes that reached their end."},
};

/* Samples go to the family that was begun last. */
struct exposition {
    struct buf *out;
    const char *prefix, *name;
};

static void begin(struct exposition *page, const char *name, const char *type, const char *help)
{
    page->name = name;
    buf_printf(page->out, "# HELP wisecache_%s%s %s\n", page->prefix, name, help);
    buf_printf(page->out, "# TYPE wisecache_%s%s %s\n", page->prefix, name, type);
}

static void sample(struct exposition *page, uint64_t value)
{
    buf_printf(page->out, "wisecache_%s%s %" PRIu64 "\n", page->prefix, page->name, value);
}

/* `text` needs no escaping. */
static void sample_for(struct exposition *page, const char *label, const char *text, uint64_t value)
{
    buf_printf(page->out, "wisecache_%s{%s=\"%s\"} %" PRIu64 "\n", page->name, label, text, value);
}

static void write_table(struct exposition *page, const struct metric *metrics, size_t count,
                        const void *structure)
{
    for (const struct metric *metric = metrics; metric < metrics + count; metric++) {
        begin(page, metric->name, metric->type, metric->help);
        sample(page, stats_figure(structure, metric->offset));
    }
}

static void write_traffic(struct exposition *page, const uint64_t counters[COUNTER_COUNT])
{
    begin(page, "requests_total", "counter", "Requests, by how they were answered.");
    for (size_t i = 0; i < OUTCOME_COUNT; i++)
        sample_for(page, "outcome", outcome_names[i], counters[COUNTER_REQUESTS + i]);
    begin(page, "sent_bytes_total", "counter", "Bytes sent, by how the request was answered.");
    for (size_t i = 0; i < OUTCOME_COUNT; i++)
        sample_for(page, "outcome", outcome_names[i], counters[COUNTER_SENT_BYTES + i]);
    begin(page, "unstored_total", "counter", "Replies that were not stored, by reason.");
    for (enum unstored reason = STORABLE + 1; reason < UNSTORED_COUNT; reason++)
        sample_for(page, "reason", unstored_token(reason), counters[COUNTER_UNSTORED + reason]);
}

static void write_services(struct exposition *page, const uint64_t counters[COUNTER_COUNT])
{
    static const char *const families[LABEL_FIGURES][2] = {
        [LABEL_REQUESTS] = {"service_requests_total", "Requests, by service or registry."},
        [LABEL_HITS] = {"service_hits_total", "Those of them that were hits."},
        [LABEL_SENT_BYTES] = {"service_sent_bytes_total", "Bytes sent, by service or registry."},
        [LABEL_HIT_BYTES] = {"service_hit_bytes_total", "Those of them that hits have saved."},
    };
    for (enum label_figure figure = 0; figure < LABEL_FIGURES; figure++) {
        bool has_begun = false;
        for (unsigned label = 1; label <= LABELS_MAX; label++) {
            if (!stats_has_label(counters, label))
                continue;
            if (!has_begun)
                begin(page, families[figure][0], "counter", families[figure][1]);
            has_begun = true;
            sample_for(page, "service", label_name(label),
                       counters[counter_of_label(label, figure)]);
        }
    }
}

static void sample_repairs(struct exposition *page, const uint64_t counts[REPAIR_COUNT])
{
    static const char *const tokens[REPAIR_COUNT] = {
#define X(name, token) token,
        REPAIRS(X)
#undef X
    };
    for (size_t kind = 0; kind < REPAIR_COUNT; kind++)
        sample_for(page, "kind", tokens[kind], counts[kind]);
}

static void write_repairs(struct exposition *page, const uint64_t counters[COUNTER_COUNT])
{
    begin(page, "request_repairs_total", "counter", "Requests that were repaired, by kind.");
    sample_repairs(page, counters + COUNTER_REQUEST_REPAIRS);
    begin(page, "reply_repairs_total", "counter", "Origins' replies that were repaired, by kind.");
    sample_repairs(page, counters + COUNTER_REPLY_REPAIRS);
}

static void write_transfer_memory(struct exposition *page, const uint64_t bytes[BUDGET_USE_COUNT])
{
    begin(page, "transfer_memory_bytes", "gauge", "Bytes held by transfers under way, by use.");
#define X(name, label) sample_for(page, "use", label, bytes[BUDGET_##name]);
    BUDGET_USES(X)
#undef X
}

static void write_latency(struct buf *out, enum outcome outcome, const uint64_t *counters)
{
    const char *name = "wisecache_reply_latency_seconds", *label = outcome_names[outcome];
    uint64_t count = 0, sum = counters[COUNTER_LATENCY_SUM + outcome];
    for (size_t i = 0; i < LATENCY_BUCKETS; i++) {
        count += counters[counter_of_latency(outcome, i)];
        buf_printf(out, "%s_bucket{outcome=\"%s\",le=\"", name, label);
        if (i < COUNT_OF(latency_bounds))
            buf_printf(out, "%g\"} %" PRIu64 "\n", latency_bounds[i] / 1e6, count);
        else
            buf_printf(out, "+Inf\"} %" PRIu64 "\n", count);
    }
    buf_printf(out, "%s_sum{outcome=\"%s\"} %.6f\n", name, label, (double)sum / 1e6);
    buf_printf(out, "%s_count{outcome=\"%s\"} %" PRIu64 "\n", name, label, count);
}

static void write_store_state(struct exposition *page, const struct store_status *store)
{
    begin(page, "store_state", "gauge", "1 for the state that the store is in.");
    for (size_t state = 0; state < COUNT_OF(store_state_names); state++)
        sample_for(page, "state", store_state_names[state], store->state == state);
    begin(page, "disk_queue_busy", "gauge", "1 while storing is being put off.");
    sample(page, store->busy);
    begin(page, "disk_queue_threshold", "gauge", "Pending writes above which storing is put off.");
    if (store->queue_threshold == STORE_THRESHOLD_OFF)
        buf_printf(page->out, "wisecache_%s +Inf\n", page->name);
    else
        sample(page, (uint64_t)store->queue_threshold);
}

static void write_members(struct exposition *page, const struct store_status *store)
{
    for (size_t row = 0; row < COUNT_OF(member_metrics); row++) {
        const struct metric *metric = &member_metrics[row];
        begin(page, metric->name, metric->type, metric->help);
        for (size_t i = 0; i < store->member_count; i++)
            buf_printf(page->out, "wisecache_%s{member=\"%zu\"} %" PRIu64 "\n", page->name, i,
                       stats_figure(&store->members[i], metric->offset));
    }
    begin(page, "member_slow", "gauge", "1 while a member is slow.");
    for (size_t i = 0; i < store->member_count; i++)
        buf_printf(page->out, "wisecache_%s{member=\"%zu\"} %d\n", page->name, i,
                   store->members[i].is_slow);
    begin(page, "member_retiring", "gauge", "1 for a member that leaves once it is empty.");
    for (size_t i = 0; i < store->member_count; i++)
        buf_printf(page->out, "wisecache_%s{member=\"%zu\"} %d\n", page->name, i,
                   store->members[i].is_retiring);
    begin(page, "member_state", "gauge", "1 for the state that a member is in.");
    for (size_t i = 0; i < store->member_count; i++) {
        for (size_t state = 0; state < COUNT_OF(member_state_names); state++)
            buf_printf(page->out, "wisecache_%s{member=\"%zu\",state=\"%s\"} %d\n", page->name, i,
                       member_state_names[state], store->members[i].state == state);
    }
}

static void write_cluster(struct exposition *page, const struct node_counts *counts)
{
    begin(page, "cluster_state", "gauge", "1 for the state that this node is in.");
    for (size_t state = 0; state < COUNT_OF(own_state_names); state++)
        sample_for(page, "state", own_state_names[state], counts->own[state]);
    begin(page, "cluster_nodes", "gauge", "Nodes, by their state as this one sees it.");
    for (size_t state = 0; state < COUNT_OF(node_state_names); state++)
        sample_for(page, "state", node_state_names[state], counts->nodes[state]);
    begin(page, "cluster_etcd_fault", "gauge", "1 while etcd is of no use to this node.");
    sample(page, counts->has_etcd_fault);
}

static void write_ca(struct exposition *page, const struct stats *stats)
{
    begin(page, "https_ca_remaining_seconds", "gauge", "Time until the CA expires.");
    if (stats->has_ca)
        sample(page, stats->ca_seconds_left);
    else
        buf_printf(page->out, "wisecache_%s +Inf\n", page->name);
}

static void write_progress(struct buf *out, const char *prefix,
                           const struct store_progress *progress)
{
    struct exposition page = {.out = out, .prefix = prefix};
    begin(&page, "running", "gauge", "1 while a pass is under way.");
    sample(&page, progress->running);
    write_table(&page, progress_metrics, COUNT_OF(progress_metrics), progress);
}

void metrics_write(struct buf *out, const struct stats *stats)
{
    struct exposition page = {.out = out, .prefix = ""};
    begin(&page, "build_info", "gauge", "Always 1, with the version as a label.");
    sample_for(&page, "version", WISECACHE_VERSION, 1);
    write_traffic(&page, stats->counters);
    write_services(&page, stats->counters);
    write_repairs(&page, stats->counters);
    begin(&page, "reply_latency_seconds", "histogram",
          "Time from reading a request's head to having its reply's, by how it was answered.");
    for (enum outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++)
        write_latency(out, outcome, stats->counters);
    write_table(&page, plain_metrics, COUNT_OF(plain_metrics), stats);
    write_table(&page, server_metrics, COUNT_OF(server_metrics), stats);
    write_table(&page, block_metrics, COUNT_OF(block_metrics), stats);
    write_transfer_memory(&page, stats->transfer_bytes_by_use);
    write_store_state(&page, &stats->store);
    write_members(&page, &stats->store);
    write_ca(&page, stats);
    write_cluster(&page, &stats->cluster);
    write_progress(out, "rebuild_", &stats->store.rebuild);
    write_progress(out, "restripe_", &stats->store.restripe);
    write_progress(out, "scrub_", &stats->store.scrub);
}
