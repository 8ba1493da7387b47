#include "proxy/limit/shaper.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/numbers.h"

enum {
    TOKENS_PER_BYTE = 1000, /* so that a millisecond adds a whole number of them */
    REFILL_MS = 10000,      /* enough to fill any bucket, however overdrawn */
    YIELD_MS = 1000,
};

_Static_assert(SHAPER_QUANTUM * 1000 / SHAPER_RATE_MIN + SHAPER_BURST_MS < REFILL_MS,
               "a bucket that is forgotten must be out of debt");

/* It outlasts its flows, or each new request would find a new one. */
struct bucket {
    struct table_node node;
    struct list link; /* while it has no flows */
    size_t flows;
    int64_t rate, tokens;
    uint64_t filled_ms;
    char name[];
};

/* A client, with those of its flows that wait, or were woken at the last tick. */
struct party {
    struct table_node node;
    struct list link;
    size_t flows;
    struct list turns, passed;
    char name[];
};

struct shaper_flow {
    struct list link;
    struct party *party;
    void *waiter;
    struct bucket **buckets;
    size_t bucket_count;
    uint64_t credit; /* bytes that its buckets have paid for */
    uint64_t served_ms;
    bool is_waiting, is_background;
};

/* Buckets */

static int64_t depth_of(const struct bucket *bucket)
{
    return bucket->rate * SHAPER_BURST_MS;
}

static void add_tokens(struct bucket *bucket, int64_t tokens)
{
    bucket->tokens += tokens;
    if (bucket->tokens > depth_of(bucket))
        bucket->tokens = depth_of(bucket);
}

static void refill(struct bucket *bucket, uint64_t now_ms)
{
    add_tokens(bucket, bucket->rate * (int64_t)u64_min(now_ms - bucket->filled_ms, REFILL_MS));
    bucket->filled_ms = now_ms;
}

static struct bucket *add_bucket(struct shaper *shaper, struct str name, uint64_t rate)
{
    struct bucket *bucket = calloc(1, sizeof *bucket + name.len);
    if (!bucket)
        return NULL;
    bucket->tokens = (int64_t)rate * SHAPER_TICK_MS;
    bucket->filled_ms = shaper->now_ms;
    bucket->node.key = str_place(&(char *){bucket->name}, name);
    bucket->node.hash = hash_text(name);
    if (table_insert(&shaper->buckets, &bucket->node))
        return bucket;
    free(bucket);
    return NULL;
}

static struct bucket *hold_bucket(struct shaper *shaper, const struct cap *cap)
{
    struct str name = str_of(cap->name);
    struct table_node *node = table_find(&shaper->buckets, name, hash_text(name));
    struct bucket *bucket =
        node ? CONTAINER_OF(node, struct bucket, node) : add_bucket(shaper, name, cap->rate);
    if (bucket) {
        list_unlink(&bucket->link);
        bucket->flows++;
        bucket->rate = (int64_t)cap->rate;
    }
    return bucket;
}

static void release_buckets(struct shaper *shaper, struct bucket **buckets, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        refill(buckets[i], shaper->now_ms);
        if (--buckets[i]->flows == 0)
            list_push_back(&shaper->unused, &buckets[i]->link);
    }
    free(buckets);
}

static void forget_buckets(struct shaper *shaper, uint64_t now_ms)
{
    for (struct list *link; (link = list_pop_front(&shaper->unused));) {
        struct bucket *bucket = CONTAINER_OF(link, struct bucket, link);
        if (now_ms - bucket->filled_ms < REFILL_MS) {
            list_push_front(&shaper->unused, link);
            return;
        }
        table_remove(&shaper->buckets, &bucket->node);
        free(bucket);
    }
}

/* Parties */

static struct party *find_party(struct shaper *shaper, struct str name)
{
    struct table_node *node = table_find(&shaper->parties, name, hash_text(name));
    if (node)
        return CONTAINER_OF(node, struct party, node);
    struct party *party = calloc(1, sizeof *party + name.len);
    if (!party)
        return NULL;
    list_init(&party->turns);
    list_init(&party->passed);
    party->node.key = str_place(&(char *){party->name}, name);
    party->node.hash = hash_text(name);
    if (name.len == 0 || table_insert(&shaper->parties, &party->node))
        return party;
    free(party);
    return NULL;
}

static void release_party(struct shaper *shaper, struct party *party)
{
    if (--party->flows > 0)
        return;
    list_unlink(&party->link);
    if (party->node.key.len > 0)
        table_remove(&shaper->parties, &party->node);
    free(party);
}

/* Dealing */

/*
 * The bytes that all its buckets have. One that yields leaves them half full, which they never are
 * while other flows want all that there is.
 */
static uint64_t bytes_at_hand(const struct shaper *shaper, const struct shaper_flow *flow)
{
    bool yields = flow->is_background && shaper->now_ms - flow->served_ms < YIELD_MS;
    uint64_t least = UINT64_MAX;
    for (size_t i = 0; i < flow->bucket_count; i++) {
        struct bucket *bucket = flow->buckets[i];
        refill(bucket, shaper->now_ms);
        int64_t tokens = bucket->tokens - (yields ? depth_of(bucket) / 2 : 0);
        least = u64_min(least, tokens > 0 ? (uint64_t)tokens / TOKENS_PER_BYTE : 0);
    }
    return least;
}

static void grant(const struct shaper *shaper, struct shaper_flow *flow, uint64_t bytes)
{
    for (size_t i = 0; i < flow->bucket_count; i++)
        flow->buckets[i]->tokens -= (int64_t)bytes * TOKENS_PER_BYTE;
    flow->credit += bytes;
    flow->served_ms = shaper->now_ms;
}

/* Gives a quantum to the party's first flow that can have one. Those before it sit the tick out. */
static bool serve(const struct shaper *shaper, struct party *party)
{
    for (struct list *link; (link = list_pop_front(&party->turns));) {
        struct shaper_flow *flow = CONTAINER_OF(link, struct shaper_flow, link);
        if (!flow->is_waiting)
            continue;
        if (bytes_at_hand(shaper, flow) > 0) {
            grant(shaper, flow, SHAPER_QUANTUM);
            list_push_back(&party->turns, link);
            return true;
        }
        list_push_back(&party->passed, link);
    }
    return false;
}

/* A flow that is woken keeps its place for one tick, so the speed of its thread does not count. */
static void wake_party(const struct shaper *shaper, struct party *party)
{
    for (struct list *link; (link = list_pop_front(&party->passed));) {
        struct shaper_flow *flow = CONTAINER_OF(link, struct shaper_flow, link);
        list_push_back(&party->turns, link);
        flow->is_waiting = flow->credit == 0;
        if (!flow->is_waiting)
            shaper->wake(flow->waiter);
    }
}

/* Whoever was the first to find a bucket empty is the first at the next tick. */
static void deal(struct shaper *shaper)
{
    struct list passed, *link;
    list_init(&passed);
    while ((link = list_pop_front(&shaper->turns))) {
        bool is_served = serve(shaper, CONTAINER_OF(link, struct party, link));
        list_push_back(is_served ? &shaper->turns : &passed, link);
    }
    while ((link = list_pop_front(&passed))) {
        struct party *party = CONTAINER_OF(link, struct party, link);
        wake_party(shaper, party);
        if (!list_is_empty(&party->turns))
            list_push_back(&shaper->turns, link);
    }
}

bool shaper_advance(struct shaper *shaper, uint64_t now_ms)
{
    if (now_ms >= shaper->now_ms + SHAPER_TICK_MS) {
        shaper->now_ms = now_ms;
        deal(shaper);
        forget_buckets(shaper, now_ms);
    }
    return !list_is_empty(&shaper->turns);
}

void shaper_init(struct shaper *shaper, void (*wake)(void *waiter))
{
    *shaper = (struct shaper){.wake = wake};
    list_init(&shaper->turns);
    list_init(&shaper->unused);
}

void shaper_free(struct shaper *shaper)
{
    forget_buckets(shaper, UINT64_MAX);
    table_free(&shaper->buckets);
    table_free(&shaper->parties);
}

/* Flows */

struct shaper_flow *shaper_open(struct shaper *shaper, struct str client, void *waiter)
{
    struct shaper_flow *flow = malloc(sizeof *flow);
    struct party *party = flow ? find_party(shaper, client) : NULL;
    if (!party) {
        free(flow);
        return NULL;
    }
    party->flows++;
    *flow = (struct shaper_flow){.party = party, .waiter = waiter, .served_ms = shaper->now_ms};
    return flow;
}

void shaper_close(struct shaper *shaper, struct shaper_flow *flow)
{
    shaper_give_back(flow, 0);
    release_buckets(shaper, flow->buckets, flow->bucket_count);
    release_party(shaper, flow->party);
    free(flow);
}

bool shaper_set_caps(struct shaper *shaper, struct shaper_flow *flow, const struct cap *caps,
                     size_t count)
{
    struct bucket **buckets = calloc(count, sizeof(struct bucket *));
    size_t held = 0;
    while (buckets && held < count && (buckets[held] = hold_bucket(shaper, &caps[held])))
        held++;
    if (held < count) {
        release_buckets(shaper, buckets, held);
        return false;
    }
    release_buckets(shaper, flow->buckets, flow->bucket_count);
    flow->buckets = buckets;
    flow->bucket_count = count;
    return true;
}

static void await_turn(struct shaper *shaper, struct shaper_flow *flow)
{
    flow->is_waiting = true;
    if (!list_is_linked(&flow->link))
        list_push_back(&flow->party->turns, &flow->link);
    if (!list_is_linked(&flow->party->link))
        list_push_back(&shaper->turns, &flow->party->link);
}

/*
 * Those who wait come first at a tick, so what is at hand between ticks is nobody's. But a flow
 * that has used up its share leaves it for the next tick, or the quickest would get all that is
 * given back.
 */
size_t shaper_take(struct shaper *shaper, struct shaper_flow *flow, size_t wanted,
                   bool is_background)
{
    flow->is_background = is_background;
    if (flow->credit == 0 && !flow->is_waiting) {
        uint64_t at_hand = list_is_linked(&flow->link) ? 0 : bytes_at_hand(shaper, flow);
        if (at_hand > 0)
            grant(shaper, flow, u64_min(wanted, u64_max(at_hand, SHAPER_QUANTUM)));
        else
            await_turn(shaper, flow);
    }
    size_t taken = u64_min(wanted, flow->credit);
    flow->credit -= taken;
    return taken;
}

void shaper_give_back(struct shaper_flow *flow, size_t unused)
{
    for (size_t i = 0; i < flow->bucket_count; i++)
        add_tokens(flow->buckets[i], (int64_t)(flow->credit + unused) * TOKENS_PER_BYTE);
    flow->credit = 0;
    list_unlink(&flow->link);
}
