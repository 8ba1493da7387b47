/*
 * Stands in for etcd and for the roster. Each roster looks at etcd at random intervals, so the
 * nodes hear of a change at different times. As in the server, a renewal counts only together with
 * a list and handoffs that are no older.
 */
#include <stdio.h>

#include "tests/unit/cluster/world.h"

enum {
    RENEWAL_INTERVAL = MEMBER_TIMEOUT / 5,
    HANDOFF_TIME = 5,
    HANDOFFS_BEFORE_LAPSE = 20, /* far fewer than in the server, so that some nodes do lapse */
};

static struct etcd {
    uint64_t edition;
    uint32_t era;
    struct etcd_record {
        struct node node; /* `joined` is 0 if there is none */
        int64_t expires_at;
        struct buf handoffs;
        size_t handoff_count;
    } records[NODES_PRESENT_MAX];
} etcd;

struct roster {
    struct roster_options options;
    struct host *host;
    struct roster_state state;
    struct node nodes[NODES_PRESENT_MAX];
    struct buf page;
    struct list puts;
    struct task look, post;
    struct timeout next_look, next_post;
};

static struct etcd_record *record_of(const struct host *host)
{
    return &etcd.records[host - world.hosts];
}

/* A node's name is its host's number. */
struct host *etcd_host_of(const char *name)
{
    return &world.hosts[strtoul(name, NULL, 10)];
}

static void note_change(void)
{
    etcd.edition++;
    world.findings.member_changes++;
}

void etcd_reset(void)
{
    for (size_t i = 0; i < NODES_PRESENT_MAX; i++)
        buf_free(&etcd.records[i].handoffs);
    memset(&etcd, 0, sizeof etcd);
}

void etcd_remove(struct host *host)
{
    record_of(host)->node.is_present = false;
    if (host->left_at < host->joined_at)
        host->left_at = world.now;
    note_change();
}

void etcd_expire_leases(void)
{
    for (size_t i = 0; i < world.host_count; i++) {
        if (etcd.records[i].node.is_present && etcd.records[i].expires_at <= world.now)
            etcd_remove(&world.hosts[i]);
    }
}

static void renew(struct roster *roster)
{
    roster->state.member_until = record_of(roster->host)->expires_at = world.now + MEMBER_TIMEOUT;
}

static void join(struct roster *roster)
{
    struct node *node = &record_of(roster->host)->node;
    snprintf(node->name, sizeof node->name, "%td", roster->host - world.hosts);
    node->id = secret_id(roster->options.secret, str_of(node->name));
    node->capacity = roster->options.capacity;
    etcd.era = (etcd.era ? etcd.era : ERA_ALONE_MAX) + 1;
    if (node->joined == 0 || node->has_lapsed)
        node->first_era = etcd.era;
    node->joined = etcd.era;
    node->is_present = true;
    node->has_lapsed = false;
    roster->host->joined_at = world.now;
    renew(roster);
    note_change();
}

static void list_nodes(struct roster *roster)
{
    struct roster_state *state = &roster->state;
    state->edition = etcd.edition;
    state->count = 0;
    for (size_t i = 0; i < world.host_count; i++) {
        if (&world.hosts[i] == roster->host)
            state->self = state->count;
        if (etcd.records[i].node.joined != 0)
            roster->nodes[state->count++] = etcd.records[i].node;
    }
}

static void list_handoffs(struct roster *roster)
{
    struct roster_state *state = &roster->state;
    buf_clear(&roster->page);
    buf_add(&roster->page, buf_str(&record_of(roster->host)->handoffs));
    struct unpacker in = {buf_str(&roster->page), false};
    for (state->handoff_count = 0; in.rest.len > 0 && state->handoff_count < HANDOFFS_PER_PAGE;)
        state->handoffs[state->handoff_count++] = unpack_text(&in);
    state->has_more_handoffs = in.rest.len > 0;
    roster->page.len -= in.rest.len;
}

static void look(struct task *task)
{
    struct roster *roster = CONTAINER_OF(task, struct roster, look);
    struct roster_state *state = &roster->state;
    struct etcd_record *record = record_of(roster->host);
    timeout_start(&roster->next_look, task, 1 + chance(WATCH_LAG));
    if (!roster->host->reaches_etcd)
        return;
    bool is_due = world.now >= state->member_until - MEMBER_TIMEOUT + RENEWAL_INTERVAL;
    if (!is_due && state->edition == etcd.edition && record->handoff_count == 0)
        return;
    if (!record->node.is_present)
        join(roster);
    else if (is_due)
        renew(roster);
    list_nodes(roster);
    list_handoffs(roster);
    task_post(roster->options.waiter);
}

static void deliver(struct etcd_record *record, struct str handoff)
{
    world.findings.handoffs++;
    world.findings.traffic.messages += 2;
    if (record->node.has_lapsed)
        return;
    pack_text(&record->handoffs, handoff);
    if (++record->handoff_count > HANDOFFS_BEFORE_LAPSE && !record->node.is_present) {
        record->node.has_lapsed = true;
        record->handoff_count = 0;
        buf_clear(&record->handoffs);
        note_change();
    }
}

static void post(struct task *task)
{
    struct roster *roster = CONTAINER_OF(task, struct roster, post);
    for (struct list *link; (link = list_pop_front(&roster->puts));) {
        struct roster_put *put = CONTAINER_OF(link, struct roster_put, link);
        struct unpacker in = {buf_str(&put->record), false};
        struct etcd_record *record = &etcd.records[unpack_number(&in)];
        put->progress = roster->host->reaches_etcd ? PROGRESS_DONE : PROGRESS_FAILED;
        if (put->progress == PROGRESS_DONE)
            deliver(record, in.rest);
    }
    task_post(roster->options.waiter);
}

/* roster.h */

struct roster *roster_start(const struct roster_options *options)
{
    struct roster *roster = allocate(sizeof *roster);
    roster->options = *options;
    roster->host = host_of(options->waiter->loop);
    roster->state.nodes = roster->nodes;
    list_init(&roster->puts);
    task_init(&roster->look, options->waiter->loop, look);
    task_init(&roster->post, options->waiter->loop, post);
    join(roster);
    task_post(&roster->look);
    return roster;
}

void roster_free(struct roster *roster)
{
    timeout_stop(&roster->next_look);
    timeout_stop(&roster->next_post);
    task_cancel(&roster->look);
    task_cancel(&roster->post);
    buf_free(&roster->page);
    free(roster);
}

const struct roster_state *roster_state(const struct roster *roster)
{
    return &roster->state;
}

void roster_acknowledge(struct roster *roster)
{
    struct etcd_record *record = record_of(roster->host);
    if (!record->node.has_lapsed) {
        buf_drop_front(&record->handoffs, roster->page.len);
        record->handoff_count -= roster->state.handoff_count;
    }
    roster->state.handoff_count = 0;
}

void roster_hand_off(struct roster *roster, struct roster_put *put, const char *name,
                     struct str handoff)
{
    *put = (struct roster_put){.progress = PROGRESS_WAITING};
    pack_number(&put->record, strtoul(name, NULL, 10));
    buf_add(&put->record, handoff);
    list_push_back(&roster->puts, &put->link);
    if (!timeout_is_running(&roster->next_post))
        timeout_start(&roster->next_post, &roster->post, HANDOFF_TIME);
}

void roster_end_handoff_write(struct roster *roster, struct roster_put *put)
{
    (void)roster;
    list_unlink(&put->link);
    buf_free(&put->record);
}
