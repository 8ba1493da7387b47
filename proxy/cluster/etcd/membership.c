#include "proxy/cluster/etcd/membership.h"

#include "base/clock.h"
#include "base/hash.h"
#include "proxy/cluster/etcd/advertise.h"
#include "proxy/log/log.h"

enum {
    RENEWALS_PER_LEASE = 5,
    RETRY_MS = 250,
    SLOW_RETRY_MS = 1000, /* after a refusal: checking a password is costly for etcd */
    WATCH_WAIT_MS = 100,
    JITTER_MS = 4,
    JITTER_DOUBLINGS_MAX = 8,
    ERA_EPOCH = 1577836800, /* 2020-01-01 */
    JOIN_WRITES = 3,        /* the operations of a join before those that list */
};

static const struct config *config_of(const struct etcd_membership *m)
{
    return m->gateway->config;
}

static void start_timeout(struct etcd_membership *m, struct timeout *timeout, uint64_t ms)
{
    timeout_start(timeout, m->gateway->waiter, ms);
}

static void call(struct etcd_membership *m, enum etcd_activity activity, const char *method,
                 json_t *request)
{
    m->activity = activity;
    m->sent_at = clock_lease();
    etcd_call_start(&m->call, m->gateway, method, request,
                    activity == ETCD_REVOKE ? ETCD_TIMEOUT_IN_ALL : ETCD_TIMEOUT_FOR_EACH_URL);
}

static json_t *lease_request(const struct etcd_membership *m)
{
    return json_pack("{s:o}", "ID", etcd_number(m->lease));
}

static json_t *list_roster(const struct etcd_membership *m)
{
    return etcd_list(etcd_key_of(m->identity.prefix, KEYS_ROSTER, "").text, ETCD_LISTING_KEYS_MAX,
                     true);
}

/* Faults */

static void fail(struct etcd_membership *m, struct etcd_fault fault)
{
    if (fault.kind != m->fault && (fault.kind == ETCD_UNREACHABLE || fault.kind == ETCD_REFUSAL))
        log_warning("%s", fault.text);
    else if (fault.kind != m->fault)
        log_error("%s", fault.text);
    m->fault = fault.kind;
    memcpy(m->state.fault, fault.text, sizeof fault.text);
    m->state.has_tried = m->must_list = true;
    start_timeout(m, &m->pause, fault.kind == ETCD_UNREACHABLE ? RETRY_MS : SLOW_RETRY_MS);
}

static void recover(struct etcd_membership *m)
{
    if (m->fault != ETCD_FINE && m->fault < ETCD_NO_MEMORY)
        log_notice("etcd is back, at %s", config_of(m)->cluster.etcd.items[m->gateway->current]);
    m->fault = ETCD_FINE;
    m->state.fault[0] = '\0';
}

static void drop_out(struct etcd_membership *m)
{
    m->stage = MEMBERSHIP_OUTSIDE;
    m->state.member_until = 0;
    m->proof.is_pending = false;
    timeout_stop(&m->proof.time_limit);
    timeout_stop(&m->renewal);
    etcd_changes_stop(&m->changes);
}

/* The list */

/* The revision up to which the list and the handoffs are known to be current. */
static int64_t known_revision(const struct etcd_membership *m)
{
    bool watch_adds = m->changes.relevant <= m->listed && m->changes.seen > m->listed;
    return watch_adds ? m->changes.seen : m->listed;
}

static void count_renewal(struct etcd_membership *m)
{
    m->state.member_until = m->lease_sent_at + (int64_t)config_of(m)->cluster.member_timeout;
    m->proof.is_pending = false;
    timeout_stop(&m->proof.time_limit);
}

static void warn_once(struct etcd_membership *m)
{
    char text[ADDRESS_TEXT_MAX];
    bool has_foreign_node = m->listing.foreign_node[0] != '\0';
    if (has_foreign_node && !m->has_warned_of_foreign_node)
        log_warning("node %s has another secret, and is left out. Give every node the same "
                    "cluster.secret_file, or each cluster its own cluster.prefix",
                    m->listing.foreign_node);
    m->has_warned_of_foreign_node = has_foreign_node;
    if (!m->has_warned_of_loopback && etcd_advertise_is_hidden(&m->listing, &m->gateway->remote)) {
        log_warning("this node advertises %s, which other machines can't reach. Set "
                    "cluster.listen, or cluster.advertise",
                    address_format(&m->self.address, text));
        m->has_warned_of_loopback = true;
    }
}

static void publish(struct etcd_membership *m, const struct etcd_listing *listing)
{
    m->state.edition += !etcd_listing_equals(listing, &m->listing);
    etcd_listing_free(&m->listing);
    m->listing = *listing;
    m->state.nodes = listing->nodes;
    m->state.count = listing->count;
    m->state.self = (size_t)(listing->self - listing->nodes);
    warn_once(m);
}

static bool shows_membership(const struct etcd_membership *m, const struct etcd_listing *listing)
{
    return listing->self && listing->process == m->identity.process && listing->lease == m->lease &&
           !listing->has_lapsed;
}

static bool watch_is_sound(const struct etcd_membership *m)
{
    return m->changes.is_running && m->changes.url == m->gateway->current;
}

/* Takes the roster and the handoffs from a reply, in which they start at operation `first`. */
static bool take_listing(struct etcd_membership *m, size_t first)
{
    const json_t *reply = m->call.reply;
    struct etcd_listing listing;
    struct etcd_fault fault;
    if (!etcd_listing_read(&listing, etcd_range_at(reply, first), &m->identity, &fault)) {
        fail(m, fault);
        return false;
    }
    if (!shows_membership(m, &listing)) {
        drop_out(m);
        start_timeout(m, &m->pause, m->activity == ETCD_JOIN ? SLOW_RETRY_MS : JITTER_MS);
    } else if (!etcd_handoff_page_read(&m->handoff_page, etcd_range_at(reply, first + 1),
                                       &m->identity, &m->state)) {
        fail(m, etcd_fault_of(ETCD_NONSENSE, "this node's mail in etcd can't be read"));
    } else {
        publish(m, &listing);
        m->listed = etcd_number_at(reply, "header.revision");
        m->must_list = false;
        return true;
    }
    etcd_listing_free(&listing);
    return false;
}

static void watch_anew(struct etcd_membership *m)
{
    etcd_changes_start(&m->changes, m->gateway, m->listed);
    start_timeout(m, &m->watch_pause, RETRY_MS);
}

/* A listing is linearizable, so one that was asked for after a renewal is no older than that. */
static void after_list(struct etcd_membership *m)
{
    int64_t before = m->listed;
    bool has_handoffs_to_delete = m->handoff_page.stage == PAGE_SPENT;
    if (!take_listing(m, 0))
        return;
    if (!watch_is_sound(m) || m->proof.time_limit.expired || m->listed < before)
        watch_anew(m);
    count_renewal(m);
    if (!has_handoffs_to_delete) /* or that may be what has failed */
        recover(m);
}

static void after_delete_handoffs(struct etcd_membership *m)
{
    etcd_handoff_page_clear(&m->handoff_page);
    m->must_list = true;
}

/* Joining */

static uint64_t least_era(const struct etcd_membership *m)
{
    int64_t by_clock = clock_wall() / 1000 - ERA_EPOCH;
    by_clock = by_clock > ERA_ALONE_MAX ? by_clock : ERA_ALONE_MAX + 1;
    int64_t by_memory = etcd_listing_last_era(&m->listing) + 1LL; /* etcd may have lost it */
    return (uint64_t)(by_clock > by_memory ? by_clock : by_memory);
}

/* Only at its start does a process take its name from another. */
static bool yields_name(struct etcd_membership *m, struct etcd_listing *list_to_join)
{
    bool is_foreign = m->state.edition > 0 && list_to_join->record_revision != 0 &&
                      list_to_join->process != m->identity.process;
    bool is_taken = is_foreign && list_to_join->lease != 0 && list_to_join->lease != m->lease;
    m->was_displaced |= is_taken || (is_foreign && list_to_join->self);
    list_to_join->has_lapsed |= m->was_displaced;
    return is_taken;
}

static void plan_join(struct etcd_membership *m, struct etcd_listing *list_to_join)
{
    const struct etcd_identity *identity = &m->identity;
    struct etcd_fault fault;
    if (yields_name(m, list_to_join)) {
        fail(m, etcd_fault_of(ETCD_NAME_TAKEN, "another process has joined as %s", identity->name));
        return;
    }
    if (!etcd_listing_admit(list_to_join, least_era(m), &m->self, &fault)) {
        fail(m, fault);
        return;
    }
    json_t *conditions = json_pack(
        "[o, o]",
        etcd_folder_is_no_newer(etcd_key_of(identity->prefix, KEYS_ROSTER, "").text,
                                etcd_number_at(m->call.reply, "header.revision")),
        etcd_key_is_at(str_of(etcd_key_of(identity->prefix, KEYS_NODE, identity->name).text),
                       list_to_join->record_revision));
    json_decref(m->join_conditions);
    m->join_conditions = conditions;
    json_int_t seconds = (json_int_t)(config_of(m)->cluster.member_timeout / 1000);
    call(m, ETCD_GRANT, "lease/grant", json_pack("{s:o}", "TTL", etcd_number(seconds)));
}

static void after_list_to_join(struct etcd_membership *m)
{
    struct etcd_listing list_to_join;
    struct etcd_fault fault;
    bool has_name = m->identity.name[0] != '\0' ||
                    etcd_advertise_choose(config_of(m), &m->gateway->local, &m->self.address,
                                          m->identity.name, &fault);
    if (!has_name ||
        !etcd_listing_read(&list_to_join, etcd_range_at(m->call.reply, 0), &m->identity, &fault)) {
        fail(m, fault);
        return;
    }
    plan_join(m, &list_to_join);
    etcd_listing_free(&list_to_join);
}

static json_t *join_operations(const struct etcd_membership *m)
{
    const char *prefix = m->identity.prefix, *name = m->identity.name;
    struct buf record = {0};
    etcd_record_write(&record, &m->self, &m->identity);
    json_t *operations = json_pack(
        "[o, o, o, o, o]",
        record.failed ? NULL
                      : etcd_put(etcd_key_of(prefix, KEYS_NODE, name).text, buf_str(&record), 0),
        etcd_put(etcd_key_of(prefix, KEYS_ALIVE, name).text, STR(""), m->lease),
        etcd_delete(etcd_key_of(prefix, KEYS_LAPSED, name).text), list_roster(m),
        etcd_handoff_page_list(&m->handoff_page, &m->identity));
    buf_free(&record);
    return operations;
}

static bool lasts_long_enough(const struct etcd_membership *m)
{
    return etcd_number_at(m->call.reply, "TTL") >=
           (int64_t)(config_of(m)->cluster.member_timeout / 1000);
}

static void after_grant(struct etcd_membership *m)
{
    m->lease = etcd_number_at(m->call.reply, "ID");
    m->lease_sent_at = m->sent_at;
    if (m->lease == 0 || !lasts_long_enough(m)) {
        fail(m, etcd_fault_of(ETCD_NONSENSE, "etcd has not granted the lease that was asked for"));
        return;
    }
    etcd_handoff_page_forget_revisions(&m->handoff_page);
    call(m, ETCD_JOIN, "kv/txn",
         etcd_transaction(json_incref(m->join_conditions), join_operations(m)));
}

static void plan_renewal(struct etcd_membership *m)
{
    start_timeout(m, &m->renewal, config_of(m)->cluster.member_timeout / RENEWALS_PER_LEASE);
}

static void after_join(struct etcd_membership *m)
{
    char text[ADDRESS_TEXT_MAX];
    if (!json_flag_at(m->call.reply, "succeeded")) {
        m->races_lost += m->races_lost < JITTER_DOUBLINGS_MAX;
        m->state.has_tried |= m->races_lost == JITTER_DOUBLINGS_MAX;
        start_timeout(m, &m->pause, (uint64_t)JITTER_MS << random_number() % (m->races_lost + 1));
        return;
    }
    if (!take_listing(m, JOIN_WRITES))
        return;
    m->stage = MEMBERSHIP_JOINED;
    m->state.has_tried = true;
    m->was_displaced = false;
    m->races_lost = 0;
    watch_anew(m);
    count_renewal(m);
    plan_renewal(m);
    recover(m);
    log_notice("joined the cluster as %s, at %s (nodes: %zu)", m->identity.name,
               address_format(&m->self.address, text), m->listing.present);
}

/* The lease */

static void after_renew(struct etcd_membership *m)
{
    if (!lasts_long_enough(m)) {
        log_warning("this node's lease in etcd has run out, so it joins again");
        drop_out(m);
        return;
    }
    int64_t revision = etcd_number_at(m->call.reply, "header.revision");
    m->lease_sent_at = m->sent_at;
    m->proof.is_pending = true;
    /* If revisions have gone back, the watch waits in vain, and only a listing can tell. */
    m->proof.revision = revision < m->proof.known ? INT64_MAX : revision;
    start_timeout(m, &m->proof.time_limit, WATCH_WAIT_MS);
    plan_renewal(m);
}

static void after_revoke(struct etcd_membership *m)
{
    m->state.has_left = true;
}

/* Steps */

static void start_member_activity(struct etcd_membership *m)
{
    bool is_overdue = m->proof.time_limit.expired;
    bool lacks_watch = !watch_is_sound(m) && !timeout_is_running(&m->watch_pause);
    if (m->renewal.expired && !m->proof.is_pending) {
        m->proof.known = known_revision(m);
        call(m, ETCD_RENEW, "lease/keepalive", lease_request(m));
    } else if (m->handoff_page.stage == PAGE_SPENT && !is_overdue) {
        call(m, ETCD_DELETE_HANDOFFS, "kv/txn", etcd_handoff_page_deletion(&m->handoff_page));
    } else if (is_overdue || lacks_watch || m->must_list || m->changes.relevant > m->listed) {
        json_t *lists = json_pack("[o, o]", list_roster(m),
                                  etcd_handoff_page_list(&m->handoff_page, &m->identity));
        call(m, ETCD_LIST, "kv/txn", etcd_transaction(json_array(), lists));
    }
}

static void start_activity(struct etcd_membership *m)
{
    if (m->stage == MEMBERSHIP_JOINED)
        start_member_activity(m);
    else if (m->stage == MEMBERSHIP_OUTSIDE)
        call(m, ETCD_LIST_TO_JOIN, "kv/txn",
             etcd_transaction(json_array(), json_pack("[o]", list_roster(m))));
}

/* Returns whether the call has ended. What follows it may start the next. */
static bool follow_activity(struct etcd_membership *m)
{
    static void (*const after[])(struct etcd_membership * m) = {
        [ETCD_LIST_TO_JOIN] = after_list_to_join,
        [ETCD_GRANT] = after_grant,
        [ETCD_JOIN] = after_join,
        [ETCD_RENEW] = after_renew,
        [ETCD_LIST] = after_list,
        [ETCD_DELETE_HANDOFFS] = after_delete_handoffs,
        [ETCD_REVOKE] = after_revoke,
    };
    enum etcd_activity activity = m->activity;
    enum progress progress = activity == ETCD_IDLE ? PROGRESS_WAITING : etcd_call_step(&m->call);
    if (progress == PROGRESS_WAITING)
        return false;
    if (progress == PROGRESS_DONE || activity == ETCD_REVOKE)
        after[activity](m);
    else
        fail(m, m->call.fault);
    if (m->activity == activity) {
        etcd_call_end(&m->call);
        m->activity = ETCD_IDLE;
    }
    return true;
}

bool etcd_membership_step(struct etcd_membership *m)
{
    bool was_watching = m->changes.is_running;
    etcd_changes_step(&m->changes, &m->identity);
    if (was_watching && !m->changes.is_running)
        etcd_gateway_log_out(m->gateway); /* etcd may have been restarted, or refused the token */

    bool has_set_update = follow_activity(m);
    if (m->proof.is_pending && known_revision(m) >= m->proof.revision) {
        count_renewal(m);
        has_set_update = true;
    }
    if (m->activity == ETCD_IDLE && !timeout_is_running(&m->pause))
        start_activity(m);
    return has_set_update;
}

void etcd_membership_init(struct etcd_membership *m, struct etcd_gateway *gateway,
                          const struct roster_options *options)
{
    *m = (struct etcd_membership){
        .identity = {.prefix = options->config->cluster.prefix,
                     .secret = options->secret,
                     .process = (int64_t)(random_number() >> 1 | 1)},
        .gateway = gateway,
        .self.capacity = options->capacity > 0 ? options->capacity : 1,
    };
    struct buf errors = {0};
    if (!config_has_credentials(options->config, &errors)) {
        struct str lines = buf_str(&errors);
        struct str first = str_cut(&lines, '\n');
        fail(m, etcd_fault_of(ETCD_NO_FILES, "%.*s", STR_ARGS(first)));
        m->stage = MEMBERSHIP_LEAVING; /* so it never joins */
    }
    buf_free(&errors);
}

void etcd_membership_leave(struct etcd_membership *m)
{
    if (m->activity == ETCD_REVOKE || m->state.has_left)
        return;
    etcd_call_end(&m->call);
    m->activity = ETCD_IDLE;
    drop_out(m);
    m->stage = MEMBERSHIP_LEAVING;
    m->state.has_tried = true;
    if (m->lease != 0)
        call(m, ETCD_REVOKE, "lease/revoke", lease_request(m));
    else
        m->state.has_left = true;
}

void etcd_membership_close(struct etcd_membership *m)
{
    drop_out(m);
    timeout_stop(&m->pause);
    timeout_stop(&m->watch_pause);
    etcd_call_end(&m->call);
    json_decref(m->join_conditions);
    etcd_listing_free(&m->listing);
    etcd_handoff_page_clear(&m->handoff_page);
}
