#include "proxy/cluster/state/invalidation_queue.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/hash.h"
#include "proxy/log/counters.h"

struct queued_invalidation {
    struct outgoing_invalidation outgoing;
    struct table_node node;
    struct list link;
    enum invalidation_state state;
    int64_t since;
    bool is_renewed;                    /* by a write that nobody has been told of */
    bool is_doubtful;                   /* as the owner of that write was */
    struct list waiters, later_waiters; /* the second are of writes since it was sent */
    char bytes[];
};

static struct queued_invalidation *first_in(struct invalidation_queue *queue,
                                            enum invalidation_state state)
{
    struct list *items = &queue->by_state[state];
    return list_is_empty(items) ? NULL
                                : CONTAINER_OF(items->next, struct queued_invalidation, link);
}

static void move(struct invalidation_queue *queue, struct queued_invalidation *item,
                 enum invalidation_state state)
{
    counter_add(COUNTER_CLUSTER_WRITES_PENDING,
                (state < INVALIDATION_COVERED) - (item->state < INVALIDATION_COVERED));
    size_t weight = item->node.key.len + QUEUED_BYTES_MAX / QUEUED_INVALIDATIONS_MAX;
    queue->covered_weight += state == INVALIDATION_COVERED ? weight : 0;
    queue->covered_weight -= item->state == INVALIDATION_COVERED ? weight : 0;
    item->state = state;
    item->since = clock_lease();
    list_unlink(&item->link);
    list_push_back(&queue->by_state[state], &item->link);
    if (state == INVALIDATION_DUE && queue->sender)
        task_post(queue->sender);
}

static void move_all(struct invalidation_queue *queue, enum invalidation_state from,
                     enum invalidation_state to)
{
    for (struct queued_invalidation *item; (item = first_in(queue, from));)
        move(queue, item, to);
}

static void forget(struct invalidation_queue *queue, struct queued_invalidation *item)
{
    list_unlink(&item->link);
    table_remove(&queue->items, &item->node);
    queue->bytes -= item->node.key.len;
    buf_free(&item->outgoing.told);
    free(item);
}

void invalidation_queue_init(struct invalidation_queue *queue)
{
    *queue = (struct invalidation_queue){0};
    pthread_mutex_init(&queue->lock, NULL);
    for (size_t i = 0; i < INVALIDATION_STATES; i++)
        list_init(&queue->by_state[i]);
}

void invalidation_queue_destroy(struct invalidation_queue *queue)
{
    for (enum invalidation_state state = 0; state < INVALIDATION_STATES; state++) {
        for (struct queued_invalidation *item; (item = first_in(queue, state));)
            forget(queue, item);
    }
    table_free(&queue->items);
    pthread_mutex_destroy(&queue->lock);
}

/* Items */

static struct queued_invalidation *find(struct invalidation_queue *queue, struct str packed)
{
    struct table_node *node = table_find(&queue->items, packed, hash_text(packed));
    return node ? CONTAINER_OF(node, struct queued_invalidation, node) : NULL;
}

static struct queued_invalidation *create(struct invalidation_queue *queue,
                                          enum invalidation_kind kind, struct str packed,
                                          uint64_t object)
{
    struct queued_invalidation *item = calloc(1, sizeof *item + packed.len);
    if (!item)
        return NULL;
    char *cursor = item->bytes;
    item->node = (struct table_node){.hash = hash_text(packed), .key = str_place(&cursor, packed)};
    if (!table_insert(&queue->items, &item->node)) {
        free(item);
        return NULL;
    }
    queue->bytes += packed.len;
    item->outgoing = (struct outgoing_invalidation){kind, item->node.key, .object = object};
    item->state = INVALIDATION_DELIVERED;
    list_init(&item->waiters);
    list_init(&item->later_waiters);
    return item;
}

static void settle(struct list *waiters, enum progress progress, uint64_t purged)
{
    for (struct list *link; (link = list_pop_front(waiters));) {
        struct invalidation_waiter *waiter = CONTAINER_OF(link, struct invalidation_waiter, link);
        waiter->progress = progress;
        waiter->purged = purged;
        task_post(waiter->task);
    }
}

static bool has_token(const struct queued_invalidation *item, const struct view *view)
{
    const struct outgoing_invalidation *outgoing = &item->outgoing;
    if (!view || clock_lease() >= outgoing->token_until)
        return false;
    size_t manager = hash_ring_manager(view->ring, outgoing->object);
    return manager != NO_NODE &&
           view_check_stamp(view, manager, outgoing->object, outgoing->token_stamp) == STAMP_VALID;
}

static bool is_meant_for(const struct outgoing_invalidation *outgoing, const struct hash_ring *ring,
                         size_t manager, size_t node)
{
    if (outgoing->only_for)
        return ring->nodes[node].id == outgoing->only_for;
    return outgoing->kind == INVALIDATION_SELECTION ||
           (outgoing->is_for_all && node < ring->present_count) ||
           hash_ring_concerns(ring, outgoing->object, manager, node);
}

bool outgoing_invalidation_concerns(const struct outgoing_invalidation *outgoing,
                                    const struct hash_ring *ring, size_t manager, size_t node)
{
    if (node == ring->self || ring->nodes[node].has_lapsed ||
        !is_meant_for(outgoing, ring, manager, node))
        return false;
    for (size_t at = 0; at < outgoing->told.len; at += sizeof ring->nodes[node].id) {
        if (memcmp(outgoing->told.ptr + at, &ring->nodes[node].id, sizeof(uint64_t)) == 0)
            return false;
    }
    return true;
}

static bool concerns_anybody(const struct outgoing_invalidation *outgoing,
                             const struct hash_ring *ring)
{
    size_t manager = hash_ring_manager(ring, outgoing->object);
    for (size_t node = 0; node < ring->count; node++) {
        if (outgoing_invalidation_concerns(outgoing, ring, manager, node))
            return true;
    }
    return false;
}

/* For an item that is not in flight. Returns false if no message is needed after all. */
static bool prepare(struct invalidation_queue *queue, struct queued_invalidation *item,
                    const struct view *view)
{
    struct outgoing_invalidation *outgoing = &item->outgoing;
    /* What is covered must be remembered, so it may not crowd the rest out. */
    bool is_covered =
        item->is_renewed && queue->covered_weight < QUEUED_BYTES_MAX / 2 && has_token(item, view);
    if (item->is_renewed) {
        buf_clear(&outgoing->told);
        outgoing->purged = 0;
        outgoing->is_for_all = item->is_doubtful;
    }
    item->is_renewed = item->is_doubtful = false;
    if (!is_covered && (!view || concerns_anybody(outgoing, view->ring)))
        return true;
    counter_add(COUNTER_CLUSTER_WRITES_COVERED, is_covered);
    move(queue, item, is_covered ? INVALIDATION_COVERED : INVALIDATION_DELIVERED);
    settle(&item->waiters, PROGRESS_DONE, outgoing->purged);
    return false;
}

/* Room */

static bool order_drop_of_everything(struct invalidation_queue *queue, uint64_t node_id)
{
    struct buf packed = {0};
    invalidation_pack_everything(&packed, node_id);
    struct queued_invalidation *item = packed.failed ? NULL : find(queue, buf_str(&packed));
    if (!item && !packed.failed)
        item = create(queue, INVALIDATION_SELECTION, buf_str(&packed), 0);
    buf_free(&packed);
    if (!item)
        return false;
    if (item->state != INVALIDATION_IN_FLIGHT) {
        item->outgoing.only_for = node_id;
        move(queue, item, INVALIDATION_DUE);
    }
    item->is_renewed = true;
    return true;
}

static struct queued_invalidation *give_up_a_write(struct invalidation_queue *queue,
                                                   const struct hash_ring *ring)
{
    LIST_EACH (link, &queue->by_state[INVALIDATION_FAILED]) {
        struct queued_invalidation *item = CONTAINER_OF(link, struct queued_invalidation, link);
        if (item->outgoing.kind != INVALIDATION_WRITE)
            continue;
        size_t manager = hash_ring_manager(ring, item->outgoing.object);
        for (size_t node = 0; node < ring->count; node++) {
            if (outgoing_invalidation_concerns(&item->outgoing, ring, manager, node) &&
                !order_drop_of_everything(queue, ring->nodes[node].id))
                return NULL;
        }
        move(queue, item, INVALIDATION_DELIVERED);
        return item;
    }
    return NULL;
}

static bool make_room(struct invalidation_queue *queue, enum invalidation_kind kind,
                      const struct view *view)
{
    size_t shares = kind == INVALIDATION_WRITE ? 1 : 2;
    while (queue->items.count >= shares * QUEUED_INVALIDATIONS_MAX ||
           queue->bytes >= shares * QUEUED_BYTES_MAX) {
        struct queued_invalidation *oldest = first_in(queue, INVALIDATION_DELIVERED);
        if (!oldest && view)
            oldest = give_up_a_write(queue, view->ring);
        if (!oldest)
            return false;
        forget(queue, oldest);
    }
    return true;
}

/* Writers */

static void enter(struct invalidation_queue *queue, struct queued_invalidation *item,
                  const struct view *view, struct invalidation_waiter *waiter)
{
    bool is_late = item->state == INVALIDATION_IN_FLIGHT && item->is_renewed;
    if (waiter)
        list_push_back(is_late ? &item->later_waiters : &item->waiters, &waiter->link);
    if (item->state != INVALIDATION_IN_FLIGHT && prepare(queue, item, view))
        move(queue, item, INVALIDATION_DUE);
}

static void add(struct invalidation_queue *queue, struct invalidation invalidation,
                const struct owner *owner, struct invalidation_waiter *waiter, bool is_new_write)
{
    struct buf packed = {0};
    invalidation_pack(&packed, invalidation);
    pthread_mutex_lock(&queue->lock);
    struct queued_invalidation *item = packed.failed ? NULL : find(queue, buf_str(&packed));
    if (!item && !packed.failed && make_room(queue, invalidation.kind, owner->view))
        item = create(queue, invalidation.kind, buf_str(&packed), owner->object);
    if (waiter)
        waiter->progress = item ? PROGRESS_WAITING : PROGRESS_FAILED;
    if (item) {
        item->is_renewed |= is_new_write;
        item->is_doubtful |= owner->is_doubtful;
        enter(queue, item, owner->view, waiter);
    }
    pthread_mutex_unlock(&queue->lock);
    counter_add(COUNTER_CLUSTER_WRITES_DROPPED, !item);
    buf_free(&packed);
}

void invalidation_queue_add(struct invalidation_queue *queue, struct invalidation invalidation,
                            const struct owner *owner, struct invalidation_waiter *waiter)
{
    add(queue, invalidation, owner, waiter, true);
}

void invalidation_queue_follow(struct invalidation_queue *queue, struct invalidation invalidation,
                               const struct owner *owner, struct invalidation_waiter *waiter)
{
    add(queue, invalidation, owner, waiter, false);
}

enum progress invalidation_queue_check(struct invalidation_queue *queue,
                                       const struct invalidation_waiter *waiter, uint64_t *purged)
{
    pthread_mutex_lock(&queue->lock);
    enum progress progress = waiter->progress;
    *purged = waiter->purged;
    pthread_mutex_unlock(&queue->lock);
    return progress;
}

void invalidation_queue_leave(struct invalidation_queue *queue, struct invalidation_waiter *waiter)
{
    pthread_mutex_lock(&queue->lock);
    list_unlink(&waiter->link);
    pthread_mutex_unlock(&queue->lock);
}

void invalidation_queue_note_revocation(struct invalidation_queue *queue, struct str key,
                                        const struct owner *owner)
{
    struct buf packed = {0};
    invalidation_pack(&packed, (struct invalidation){INVALIDATION_WRITE, key});
    pthread_mutex_lock(&queue->lock);
    struct queued_invalidation *item = packed.failed ? NULL : find(queue, buf_str(&packed));
    if (item && item->state == INVALIDATION_COVERED && !has_token(item, owner->view)) {
        const struct node *manager = &owner->view->ring->nodes[owner->manager];
        buf_add(&item->outgoing.told, (struct str){(const char *)&manager->id, sizeof manager->id});
        move(queue, item, INVALIDATION_DELIVERED);
    }
    pthread_mutex_unlock(&queue->lock);
    buf_free(&packed);
}

/* The sender */

void invalidation_queue_set_sender(struct invalidation_queue *queue, struct task *sender)
{
    pthread_mutex_lock(&queue->lock);
    queue->sender = sender;
    for (enum invalidation_state state = 0; !sender && state < INVALIDATION_STATES; state++) {
        LIST_EACH (link, &queue->by_state[state]) {
            struct queued_invalidation *item = CONTAINER_OF(link, struct queued_invalidation, link);
            settle(&item->waiters, PROGRESS_FAILED, 0);
            settle(&item->later_waiters, PROGRESS_FAILED, 0);
        }
    }
    pthread_mutex_unlock(&queue->lock);
}

struct outgoing_invalidation *invalidation_queue_take_due(struct invalidation_queue *queue,
                                                          struct view *view)
{
    struct queued_invalidation *item;
    pthread_mutex_lock(&queue->lock);
    while ((item = first_in(queue, INVALIDATION_DUE)) && !prepare(queue, item, view))
        continue;
    if (item) {
        item->outgoing.token_until = 0;
        move(queue, item, INVALIDATION_IN_FLIGHT);
    }
    pthread_mutex_unlock(&queue->lock);
    return item ? &item->outgoing : NULL;
}

void invalidation_queue_return(struct invalidation_queue *queue,
                               struct outgoing_invalidation *outgoing,
                               enum invalidation_state state)
{
    struct queued_invalidation *item = CONTAINER_OF(outgoing, struct queued_invalidation, outgoing);
    pthread_mutex_lock(&queue->lock);
    if (state != INVALIDATION_DELIVERED)
        outgoing->token_until = 0; /* a token covers only what everybody has been told */
    if (state != INVALIDATION_DUE)
        settle(&item->waiters, state == INVALIDATION_FAILED ? PROGRESS_FAILED : PROGRESS_DONE,
               outgoing->purged);
    for (struct list *link; (link = list_pop_front(&item->later_waiters));)
        list_push_back(&item->waiters, link);
    move(queue, item, item->is_renewed ? INVALIDATION_DUE : state);
    pthread_mutex_unlock(&queue->lock);
}

/* Until every node must have learnt of a join that came before the write, and its token is over. */
static int64_t time_to_remember(const struct config *config)
{
    uint64_t learning = 2 * config->cluster.member_timeout;
    return (int64_t)(learning > config->cluster.token_time ? learning : config->cluster.token_time);
}

void invalidation_queue_review(struct invalidation_queue *queue, struct view *view)
{
    if (!view)
        return;
    pthread_mutex_lock(&queue->lock);
    move_all(queue, INVALIDATION_FAILED, INVALIDATION_DUE);
    struct list *covered = &queue->by_state[INVALIDATION_COVERED];
    for (struct list *link = covered->next, *next; link != covered; link = next) {
        struct queued_invalidation *item = CONTAINER_OF(link, struct queued_invalidation, link);
        next = link->next;
        if (!has_token(item, view))
            move(queue, item, INVALIDATION_DUE);
    }
    pthread_mutex_unlock(&queue->lock);
}

bool invalidation_queue_is_busy(struct invalidation_queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    bool is_any = first_in(queue, INVALIDATION_DUE) || first_in(queue, INVALIDATION_IN_FLIGHT);
    pthread_mutex_unlock(&queue->lock);
    return is_any;
}

void invalidation_queue_forget_old(struct invalidation_queue *queue, const struct config *config)
{
    int64_t long_ago = clock_lease() - time_to_remember(config);
    pthread_mutex_lock(&queue->lock);
    for (struct queued_invalidation *item;
         (item = first_in(queue, INVALIDATION_DELIVERED)) && item->since < long_ago;)
        forget(queue, item);
    pthread_mutex_unlock(&queue->lock);
}

void invalidation_queue_repeat_recent(struct invalidation_queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    move_all(queue, INVALIDATION_DELIVERED, INVALIDATION_DUE);
    pthread_mutex_unlock(&queue->lock);
}

void invalidation_queue_doubt_recent(struct invalidation_queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    for (struct queued_invalidation *item; (item = first_in(queue, INVALIDATION_DELIVERED));) {
        item->outgoing.is_for_all = true;
        move(queue, item, INVALIDATION_DUE);
    }
    pthread_mutex_unlock(&queue->lock);
}
