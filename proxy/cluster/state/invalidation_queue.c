#include "proxy/cluster/state/invalidation_queue.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/hash.h"
#include "proxy/log/counters.h"

struct item {
    struct consignment consignment;
    struct table_node node;
    struct list link;
    enum notice_state state;
    int64_t since;
    bool is_renewed;                      /* by a write that nobody has been told of */
    bool is_doubtful;                     /* as the seat of that write was */
    struct list receipts, later_receipts; /* the second are of writes since it set out */
    char bytes[];
};

static struct item *first_in(struct notices *notices, enum notice_state state)
{
    struct list *items = &notices->by_state[state];
    return list_is_empty(items) ? NULL : CONTAINER_OF(items->next, struct item, link);
}

static void move(struct notices *notices, struct item *item, enum notice_state state)
{
    counter_add(COUNTER_CLUSTER_WRITES_PENDING,
                (state < NOTICE_COVERED) - (item->state < NOTICE_COVERED));
    size_t weight = item->node.key.len + NOTICE_BYTES_MAX / NOTICES_MAX;
    notices->covered_weight += state == NOTICE_COVERED ? weight : 0;
    notices->covered_weight -= item->state == NOTICE_COVERED ? weight : 0;
    item->state = state;
    item->since = clock_lease();
    list_unlink(&item->link);
    list_push_back(&notices->by_state[state], &item->link);
    if (state == NOTICE_DUE && notices->courier)
        task_post(notices->courier);
}

static void move_all(struct notices *notices, enum notice_state from, enum notice_state to)
{
    for (struct item *item; (item = first_in(notices, from));)
        move(notices, item, to);
}

static void forget(struct notices *notices, struct item *item)
{
    list_unlink(&item->link);
    table_remove(&notices->items, &item->node);
    notices->bytes -= item->node.key.len;
    buf_free(&item->consignment.told);
    free(item);
}

void notices_init(struct notices *notices)
{
    *notices = (struct notices){0};
    pthread_mutex_init(&notices->lock, NULL);
    for (size_t i = 0; i < NOTICE_STATES; i++)
        list_init(&notices->by_state[i]);
}

void notices_destroy(struct notices *notices)
{
    for (enum notice_state state = 0; state < NOTICE_STATES; state++) {
        for (struct item *item; (item = first_in(notices, state));)
            forget(notices, item);
    }
    table_free(&notices->items);
    pthread_mutex_destroy(&notices->lock);
}

/* Items */

static struct item *find(struct notices *notices, struct str packed)
{
    struct table_node *node = table_find(&notices->items, packed, hash_text(packed));
    return node ? CONTAINER_OF(node, struct item, node) : NULL;
}

static struct item *create(struct notices *notices, enum notice_kind kind, struct str packed,
                           uint64_t object)
{
    struct item *item = calloc(1, sizeof *item + packed.len);
    if (!item)
        return NULL;
    char *cursor = item->bytes;
    item->node = (struct table_node){.hash = hash_text(packed), .key = str_place(&cursor, packed)};
    if (!table_insert(&notices->items, &item->node)) {
        free(item);
        return NULL;
    }
    notices->bytes += packed.len;
    item->consignment = (struct consignment){kind, item->node.key, .object = object};
    item->state = NOTICE_DELIVERED;
    list_init(&item->receipts);
    list_init(&item->later_receipts);
    return item;
}

static void settle(struct list *receipts, enum progress progress, uint64_t purged)
{
    for (struct list *link; (link = list_pop_front(receipts));) {
        struct receipt *receipt = CONTAINER_OF(link, struct receipt, link);
        receipt->progress = progress;
        receipt->purged = purged;
        task_post(receipt->task);
    }
}

static bool has_token(const struct item *item, const struct view *view)
{
    const struct consignment *consignment = &item->consignment;
    if (!view || clock_lease() >= consignment->token_until)
        return false;
    size_t manager = ring_manager(view->ring, consignment->object);
    return manager != NO_NODE &&
           view_honour(view, manager, consignment->object, consignment->token_stamp) == HONOURED;
}

static bool is_meant_for(const struct consignment *consignment, const struct ring *ring,
                         size_t manager, size_t node)
{
    if (consignment->only_for)
        return ring->nodes[node].id == consignment->only_for;
    return consignment->kind == NOTICE_SELECTION ||
           (consignment->is_for_all && node < ring->present_count) ||
           ring_concerns(ring, consignment->object, manager, node);
}

bool consignment_concerns(const struct consignment *consignment, const struct ring *ring,
                          size_t manager, size_t node)
{
    if (node == ring->self || ring->nodes[node].has_lapsed ||
        !is_meant_for(consignment, ring, manager, node))
        return false;
    for (size_t at = 0; at < consignment->told.len; at += sizeof ring->nodes[node].id) {
        if (memcmp(consignment->told.ptr + at, &ring->nodes[node].id, sizeof(uint64_t)) == 0)
            return false;
    }
    return true;
}

static bool concerns_anybody(const struct consignment *consignment, const struct ring *ring)
{
    size_t manager = ring_manager(ring, consignment->object);
    for (size_t node = 0; node < ring->count; node++) {
        if (consignment_concerns(consignment, ring, manager, node))
            return true;
    }
    return false;
}

/* For an item that is not on its way. Returns false if no message is needed after all. */
static bool prepare(struct notices *notices, struct item *item, const struct view *view)
{
    struct consignment *consignment = &item->consignment;
    /* What is covered must be remembered, so it may not crowd the rest out. */
    bool is_covered =
        item->is_renewed && notices->covered_weight < NOTICE_BYTES_MAX / 2 && has_token(item, view);
    if (item->is_renewed) {
        buf_clear(&consignment->told);
        consignment->purged = 0;
        consignment->is_for_all = item->is_doubtful;
    }
    item->is_renewed = item->is_doubtful = false;
    if (!is_covered && (!view || concerns_anybody(consignment, view->ring)))
        return true;
    counter_add(COUNTER_CLUSTER_WRITES_COVERED, is_covered);
    move(notices, item, is_covered ? NOTICE_COVERED : NOTICE_DELIVERED);
    settle(&item->receipts, PROGRESS_DONE, consignment->purged);
    return false;
}

/* Room */

static bool order_drop_of_everything(struct notices *notices, uint64_t node_id)
{
    struct buf packed = {0};
    notice_pack_everything(&packed, node_id);
    struct item *item = packed.failed ? NULL : find(notices, buf_str(&packed));
    if (!item && !packed.failed)
        item = create(notices, NOTICE_SELECTION, buf_str(&packed), 0);
    buf_free(&packed);
    if (!item)
        return false;
    if (item->state != NOTICE_ON_ITS_WAY) {
        item->consignment.only_for = node_id;
        move(notices, item, NOTICE_DUE);
    }
    item->is_renewed = true;
    return true;
}

static struct item *give_up_a_write(struct notices *notices, const struct ring *ring)
{
    LIST_EACH (link, &notices->by_state[NOTICE_FAILED]) {
        struct item *item = CONTAINER_OF(link, struct item, link);
        if (item->consignment.kind != NOTICE_WRITE)
            continue;
        size_t manager = ring_manager(ring, item->consignment.object);
        for (size_t node = 0; node < ring->count; node++) {
            if (consignment_concerns(&item->consignment, ring, manager, node) &&
                !order_drop_of_everything(notices, ring->nodes[node].id))
                return NULL;
        }
        move(notices, item, NOTICE_DELIVERED);
        return item;
    }
    return NULL;
}

static bool make_room(struct notices *notices, enum notice_kind kind, const struct view *view)
{
    size_t shares = kind == NOTICE_WRITE ? 1 : 2;
    while (notices->items.count >= shares * NOTICES_MAX ||
           notices->bytes >= shares * NOTICE_BYTES_MAX) {
        struct item *oldest = first_in(notices, NOTICE_DELIVERED);
        if (!oldest && view)
            oldest = give_up_a_write(notices, view->ring);
        if (!oldest)
            return false;
        forget(notices, oldest);
    }
    return true;
}

/* Writers */

static void enter(struct notices *notices, struct item *item, const struct view *view,
                  struct receipt *receipt)
{
    bool is_late = item->state == NOTICE_ON_ITS_WAY && item->is_renewed;
    if (receipt)
        list_push_back(is_late ? &item->later_receipts : &item->receipts, &receipt->link);
    if (item->state != NOTICE_ON_ITS_WAY && prepare(notices, item, view))
        move(notices, item, NOTICE_DUE);
}

static void add(struct notices *notices, struct notice notice, const struct seat *seat,
                struct receipt *receipt, bool is_new_write)
{
    struct buf packed = {0};
    notice_pack(&packed, notice);
    pthread_mutex_lock(&notices->lock);
    struct item *item = packed.failed ? NULL : find(notices, buf_str(&packed));
    if (!item && !packed.failed && make_room(notices, notice.kind, seat->view))
        item = create(notices, notice.kind, buf_str(&packed), seat->object);
    if (receipt)
        receipt->progress = item ? PROGRESS_WAITING : PROGRESS_FAILED;
    if (item) {
        item->is_renewed |= is_new_write;
        item->is_doubtful |= seat->is_doubtful;
        enter(notices, item, seat->view, receipt);
    }
    pthread_mutex_unlock(&notices->lock);
    counter_add(COUNTER_CLUSTER_WRITES_DROPPED, !item);
    buf_free(&packed);
}

void notices_add(struct notices *notices, struct notice notice, const struct seat *seat,
                 struct receipt *receipt)
{
    add(notices, notice, seat, receipt, true);
}

void notices_follow(struct notices *notices, struct notice notice, const struct seat *seat,
                    struct receipt *receipt)
{
    add(notices, notice, seat, receipt, false);
}

enum progress notices_check(struct notices *notices, const struct receipt *receipt,
                            uint64_t *purged)
{
    pthread_mutex_lock(&notices->lock);
    enum progress progress = receipt->progress;
    *purged = receipt->purged;
    pthread_mutex_unlock(&notices->lock);
    return progress;
}

void notices_leave(struct notices *notices, struct receipt *receipt)
{
    pthread_mutex_lock(&notices->lock);
    list_unlink(&receipt->link);
    pthread_mutex_unlock(&notices->lock);
}

void notices_note_revocation(struct notices *notices, struct str key, const struct seat *seat)
{
    struct buf packed = {0};
    notice_pack(&packed, (struct notice){NOTICE_WRITE, key});
    pthread_mutex_lock(&notices->lock);
    struct item *item = packed.failed ? NULL : find(notices, buf_str(&packed));
    if (item && item->state == NOTICE_COVERED && !has_token(item, seat->view)) {
        const struct node *manager = &seat->view->ring->nodes[seat->manager];
        buf_add(&item->consignment.told,
                (struct str){(const char *)&manager->id, sizeof manager->id});
        move(notices, item, NOTICE_DELIVERED);
    }
    pthread_mutex_unlock(&notices->lock);
    buf_free(&packed);
}

/* The courier */

void notices_set_courier(struct notices *notices, struct task *courier)
{
    pthread_mutex_lock(&notices->lock);
    notices->courier = courier;
    for (enum notice_state state = 0; !courier && state < NOTICE_STATES; state++) {
        LIST_EACH (link, &notices->by_state[state]) {
            struct item *item = CONTAINER_OF(link, struct item, link);
            settle(&item->receipts, PROGRESS_FAILED, 0);
            settle(&item->later_receipts, PROGRESS_FAILED, 0);
        }
    }
    pthread_mutex_unlock(&notices->lock);
}

struct consignment *notices_take_due(struct notices *notices, struct view *view)
{
    struct item *item;
    pthread_mutex_lock(&notices->lock);
    while ((item = first_in(notices, NOTICE_DUE)) && !prepare(notices, item, view))
        continue;
    if (item) {
        item->consignment.token_until = 0;
        move(notices, item, NOTICE_ON_ITS_WAY);
    }
    pthread_mutex_unlock(&notices->lock);
    return item ? &item->consignment : NULL;
}

void notices_return(struct notices *notices, struct consignment *consignment,
                    enum notice_state state)
{
    struct item *item = CONTAINER_OF(consignment, struct item, consignment);
    pthread_mutex_lock(&notices->lock);
    if (state != NOTICE_DELIVERED)
        consignment->token_until = 0; /* a token covers only what everybody has been told */
    if (state != NOTICE_DUE)
        settle(&item->receipts, state == NOTICE_FAILED ? PROGRESS_FAILED : PROGRESS_DONE,
               consignment->purged);
    for (struct list *link; (link = list_pop_front(&item->later_receipts));)
        list_push_back(&item->receipts, link);
    move(notices, item, item->is_renewed ? NOTICE_DUE : state);
    pthread_mutex_unlock(&notices->lock);
}

/* Until every node must have learnt of a join that came before the write, and its token is over. */
static int64_t time_to_remember(const struct config *config)
{
    uint64_t learning = 2 * config->cluster.member_timeout;
    return (int64_t)(learning > config->cluster.token_time ? learning : config->cluster.token_time);
}

void notices_review(struct notices *notices, struct view *view)
{
    if (!view)
        return;
    pthread_mutex_lock(&notices->lock);
    move_all(notices, NOTICE_FAILED, NOTICE_DUE);
    struct list *covered = &notices->by_state[NOTICE_COVERED];
    for (struct list *link = covered->next, *next; link != covered; link = next) {
        struct item *item = CONTAINER_OF(link, struct item, link);
        next = link->next;
        if (!has_token(item, view))
            move(notices, item, NOTICE_DUE);
    }
    pthread_mutex_unlock(&notices->lock);
}

bool notices_are_under_way(struct notices *notices)
{
    pthread_mutex_lock(&notices->lock);
    bool is_any = first_in(notices, NOTICE_DUE) || first_in(notices, NOTICE_ON_ITS_WAY);
    pthread_mutex_unlock(&notices->lock);
    return is_any;
}

void notices_forget_old(struct notices *notices, const struct config *config)
{
    int64_t long_ago = clock_lease() - time_to_remember(config);
    pthread_mutex_lock(&notices->lock);
    for (struct item *item; (item = first_in(notices, NOTICE_DELIVERED)) && item->since < long_ago;)
        forget(notices, item);
    pthread_mutex_unlock(&notices->lock);
}

void notices_repeat_recent(struct notices *notices)
{
    pthread_mutex_lock(&notices->lock);
    move_all(notices, NOTICE_DELIVERED, NOTICE_DUE);
    pthread_mutex_unlock(&notices->lock);
}

void notices_doubt_recent(struct notices *notices)
{
    pthread_mutex_lock(&notices->lock);
    for (struct item *item; (item = first_in(notices, NOTICE_DELIVERED));) {
        item->consignment.is_for_all = true;
        move(notices, item, NOTICE_DUE);
    }
    pthread_mutex_unlock(&notices->lock);
}
