#include "proxy/admin/summary.h"

#include <inttypes.h>

#include "proxy/admin/human.h"

enum {
    REFUSALS_SHOWN = 10
};

struct summary {
    struct buf *out;
    summary_row_fn *add_row;
    struct buf text; /* of the row that is being made */
};

static void end_row(struct summary *summary, const char *label)
{
    summary->add_row(summary->out, label, buf_str(&summary->text));
    summary->out->failed |= summary->text.failed;
    buf_clear(&summary->text);
}

static void add_count(struct buf *text, const json_t *object, const char *path, const char *noun)
{
    uint64_t count = json_count_at(object, path);
    buf_printf(text, "%" PRIu64 " %s%s", count, noun, human_plural(count));
}

static void add_share(struct buf *text, uint64_t part, uint64_t whole)
{
    buf_printf(text, "%s of %s (%s)", human_bytes(part).text, human_bytes(whole).text,
               human_percent(part, whole).text);
}

void summary_add_progress(struct buf *text, const json_t *pass)
{
    add_share(text, json_count_at(pass, "done_bytes"), json_count_at(pass, "total_bytes"));
    uint64_t seconds = json_count_at(pass, "seconds_left");
    if (seconds > 0)
        buf_printf(text, ", %s left", human_duration(seconds).text);
}

void summary_add_repairs(struct buf *text, const json_t *pass)
{
    add_count(text, pass, "repaired_blocks", "block");
    buf_printf(text, " repaired, %" PRIu64 " beyond repair",
               json_count_at(pass, "unrepairable_blocks"));
}

static void write_server(struct summary *summary, const json_t *status)
{
    struct buf *text = &summary->text;
    buf_printf(text, "wisecache %s, up %s, ", json_text_at(status, "version"),
               human_duration(json_count_at(status, "uptime_seconds")).text);
    add_count(text, status, "connections", "connection");
    end_row(summary, "Server");

    add_count(text, status, "requests.hits", "hit");
    buf_printf(text, " in ");
    add_count(text, status, "requests.total", "request");
    buf_printf(text, " (%s)",
               human_percent(json_count_at(status, "requests.hits"),
                             json_count_at(status, "requests.total"))
                   .text);
    end_row(summary, "Requests");

    add_share(text, json_count_at(status, "saved_bytes"),
              json_count_at(status, "sent_bytes.total"));
    buf_printf(text, " sent from the cache");
    end_row(summary, "Traffic");

    add_share(text, json_count_at(status, "memory.used_bytes"),
              json_count_at(status, "memory.limit_bytes"));
    buf_add(text, STR("; for transfers "));
    add_share(text, json_count_at(status, "memory.transfer_bytes"),
              json_count_at(status, "memory.transfer_limit_bytes"));
    end_row(summary, "Memory");
}

static void write_queue(struct summary *summary, const json_t *queue, const json_t *delayed)
{
    struct buf *text = &summary->text;
    add_count(text, queue, "pending_writes", "write");
    if (json_is_integer(json_at(queue, "threshold")))
        buf_printf(text, " pending, threshold %" PRIu64, json_count_at(queue, "threshold"));
    else
        buf_printf(text, " pending, no threshold");
    buf_printf(text, "%s", json_flag_at(queue, "busy") ? ", busy" : "");
    end_row(summary, "Queue");

    add_count(text, delayed, "pending", "URL");
    buf_printf(text, " waiting to be stored");
    end_row(summary, "Delayed");
}

static void write_members(struct summary *summary, const json_t *members)
{
    for (size_t i = 0; i < json_array_size(members); i++) {
        const json_t *member = json_array_get(members, i);
        buf_printf(&summary->text, "%s: %s", json_text_at(member, "path"),
                   json_text_at(member, "state"));
        if (json_flag_at(member, "is_slow"))
            buf_printf(&summary->text, ", slow");
        if (json_count_at(member, "size_bytes") > 0)
            buf_printf(&summary->text, ", %s",
                       human_bytes(json_count_at(member, "size_bytes")).text);
        if (json_flag_at(member, "is_retiring"))
            buf_printf(&summary->text, ", retiring");
        if (json_count_at(member, "errors") > 0) {
            buf_printf(&summary->text, ", ");
            add_count(&summary->text, member, "errors", "error");
        }
        end_row(summary, "Member");
    }
}

static void write_pass(struct summary *summary, const char *label, const json_t *pass)
{
    if (json_flag_at(pass, "running")) {
        summary_add_progress(&summary->text, pass);
    } else if (json_count_at(pass, "completed") > 0) {
        buf_printf(&summary->text, "not running; last time ");
        summary_add_repairs(&summary->text, pass);
    } else {
        return;
    }
    end_row(summary, label);
}

static void write_kept(struct summary *summary, const json_t *storage)
{
    struct buf *text = &summary->text;
    if (json_count_at(storage, "pinned_bytes") + json_count_at(storage, "refused_pins") > 0) {
        add_share(text, json_count_at(storage, "pinned_bytes"),
                  json_count_at(storage, "pin_limit_bytes"));
        buf_printf(text, ", ");
        add_count(text, storage, "refused_pins", "pin");
        buf_printf(text, " refused");
        end_row(summary, "Pinned");
    }
    if (json_count_at(storage, "held_bytes") > 0) {
        buf_printf(text, "%s, for clients that are reading",
                   human_bytes(json_count_at(storage, "held_bytes")).text);
        end_row(summary, "Held");
    }
    buf_printf(text, "%s new, %s copied, ",
               human_bytes(json_count_at(storage, "stored_bytes")).text,
               human_bytes(json_count_at(storage, "copied_bytes")).text);
    add_count(text, storage, "evicted_records", "record");
    buf_printf(text, " evicted");
    end_row(summary, "Written");
}

static void write_advice(struct summary *summary, const char *state)
{
    if (strcmp(state, "degraded") == 0)
        buf_printf(&summary->text,
                   "Bring the lost member back, or replace it and run: wisecache rebuild DISK");
    else if (strcmp(state, "failed") == 0)
        buf_printf(
            &summary->text,
            "Only memory is caching. Bring the members back, and restart if that does not end it.");
    else
        return;
    end_row(summary, "To do");
}

static void write_storage(struct summary *summary, const json_t *storage, const json_t *delayed)
{
    const json_t *members = json_at(storage, "members");
    const char *state = json_text_at(storage, "state");
    buf_printf(&summary->text, "%s, ", state);
    if (json_array_size(members) == 0) {
        buf_printf(&summary->text, "with no disks: the cache is in memory alone");
        end_row(summary, "Storage");
        return;
    }
    add_share(&summary->text, json_count_at(storage, "used_bytes"),
              json_count_at(storage, "capacity_bytes"));
    buf_printf(&summary->text, ", ");
    add_count(&summary->text, storage, "records", "record");
    end_row(summary, "Storage");

    write_kept(summary, storage);
    write_members(summary, members);
    write_queue(summary, json_at(storage, "queue"), delayed);
    summary_add_repairs(&summary->text, storage);
    if (json_count_at(storage, "lost_blocks") > 0)
        buf_printf(&summary->text, ", %" PRIu64 " lost in rebuilds",
                   json_count_at(storage, "lost_blocks"));
    end_row(summary, "Damage");
    write_pass(summary, "Rebuild", json_at(storage, "rebuild"));
    if (json_flag_at(storage, "restripe.running"))
        write_pass(summary, "Restripe", json_at(storage, "restripe"));
    write_pass(summary, "Scrub", json_at(storage, "scrub"));
    write_advice(summary, state);
}

static void write_node(struct summary *summary, const json_t *node)
{
    const char *state = json_text_at(node, "state");
    if (strcmp(state, "self") == 0)
        state = "this node";
    else if (strcmp(state, "in_touch") == 0)
        state = "in touch";
    buf_printf(&summary->text, "%s: %s, %s, %.0f%% of the URLs", json_text_at(node, "name"), state,
               human_bytes(json_count_at(node, "capacity_bytes")).text,
               100 * json_number_value(json_at(node, "share")));
    end_row(summary, "Node");
}

static void write_cluster(struct summary *summary, const json_t *cluster)
{
    struct buf *text = &summary->text;
    buf_printf(text, "%s, ", json_text_at(cluster, "state"));
    add_count(text, cluster, "remote_hits", "remote hit");
    buf_printf(text, ", ");
    add_count(text, cluster, "served_for_others", "request");
    buf_printf(text, " served for other nodes");
    if (json_count_at(cluster, "pending_writes") > 0) {
        buf_printf(text, ", ");
        add_count(text, cluster, "pending_writes", "write");
        buf_printf(text, " undelivered");
    }
    end_row(summary, "Cluster");
    const json_t *nodes = json_at(cluster, "nodes");
    for (size_t i = 0; i < json_array_size(nodes); i++)
        write_node(summary, json_array_get(nodes, i));
    if (json_is_string(json_at(cluster, "etcd_fault"))) {
        buf_printf(text, "%s", json_text_at(cluster, "etcd_fault"));
        end_row(summary, "etcd");
    }
}

static void write_refusal(struct summary *summary, const json_t *refusal)
{
    buf_printf(&summary->text, "%s for %s, ", json_text_at(refusal, "client"),
               json_text_at(refusal, "host"));
    add_count(&summary->text, refusal, "count", "time");
    buf_printf(&summary->text, ", last %s ago: %s",
               human_duration(json_count_at(refusal, "seconds_ago")).text,
               json_text_at(refusal, "cause"));
    end_row(summary, "Refused");
}

static void write_https(struct summary *summary, const json_t *https)
{
    struct buf *text = &summary->text;
    add_count(text, https, "handshakes", "handshake");
    buf_printf(text, ", %" PRIu64 " refused; the CA has %s left", json_count_at(https, "refused"),
               human_duration(json_count_at(https, "ca_seconds_left")).text);
    end_row(summary, "HTTPS");
    const json_t *refusals = json_at(https, "refusals"), *warnings = json_at(https, "warnings");
    for (size_t i = 0; i < json_array_size(refusals) && i < REFUSALS_SHOWN; i++)
        write_refusal(summary, json_array_get(refusals, i));
    for (size_t i = 0; i < json_array_size(warnings); i++) {
        buf_printf(text, "%s", json_string_value(json_array_get(warnings, i)));
        end_row(summary, "To do");
    }
}

void summary_write(struct buf *out, const json_t *status, summary_row_fn *add_row)
{
    struct summary summary = {.out = out, .add_row = add_row};
    out->failed |= !status;
    write_server(&summary, status);
    write_storage(&summary, json_at(status, "storage"), json_at(status, "delayed"));
    if (json_at(status, "https"))
        write_https(&summary, json_at(status, "https"));
    if (json_at(status, "cluster"))
        write_cluster(&summary, json_at(status, "cluster"));
    buf_free(&summary.text);
}
