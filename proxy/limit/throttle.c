#include "proxy/limit/throttle.h"

#include "base/clock.h"
#include "proxy/log/counters.h"

enum {
    MATCH_VALIDITY_MS = 1000
};

static struct {
    pthread_once_t once;
    pthread_mutex_t lock;
    struct shaper shaper;
} shared = {.once = PTHREAD_ONCE_INIT, .lock = PTHREAD_MUTEX_INITIALIZER};

static void wake(void *waiter)
{
    task_post(waiter);
}

static void init_shared(void)
{
    shaper_init(&shared.shaper, wake);
}

/* Locks it, and brings it up to the time. Returns whether any flow may be waiting. */
static bool lock_shaper(void)
{
    pthread_mutex_lock(&shared.lock);
    return shaper_advance(&shared.shaper, (uint64_t)clock_steady());
}

static void unlock_shaper(void)
{
    pthread_mutex_unlock(&shared.lock);
}

static void keep_ticking(struct ticker *ticker)
{
    if (!timeout_is_running(&ticker->tick))
        timeout_start(&ticker->tick, &ticker->task, SHAPER_TICK_MS);
}

static void tick(struct task *task)
{
    bool has_waiters = lock_shaper();
    unlock_shaper();
    if (has_waiters)
        keep_ticking(CONTAINER_OF(task, struct ticker, task));
}

void ticker_init(struct ticker *ticker, struct loop *loop)
{
    pthread_once(&shared.once, init_shared);
    *ticker = (struct ticker){0};
    task_init(&ticker->task, loop, tick);
}

void ticker_stop(struct ticker *ticker)
{
    timeout_stop(&ticker->tick);
    task_cancel(&ticker->task);
}

static void set_holding(struct throttle *throttle, bool is_holding)
{
    counter_add(COUNTER_LIMIT_WAITING, (int)is_holding - (int)throttle->is_holding);
    throttle->is_holding = is_holding;
}

static void close_flow(struct throttle *throttle)
{
    if (!throttle->flow)
        return;
    lock_shaper();
    shaper_close(&shared.shaper, throttle->flow);
    unlock_shaper();
    throttle->flow = NULL;
    set_holding(throttle, false);
}

/* If memory is short, the transfer goes on as it was until the next match. */
static void set_caps(struct throttle *throttle, const struct buf *caps,
                     const struct address *client, struct task *waiter)
{
    char text[ADDRESS_TEXT_MAX];
    struct str name = client ? str_of(address_format_ip(client, text)) : STR("");
    const void *items = caps->ptr;
    bool is_new = !throttle->flow;
    lock_shaper();
    if (is_new)
        throttle->flow = shaper_open(&shared.shaper, name, waiter);
    bool is_set = throttle->flow && shaper_set_caps(&shared.shaper, throttle->flow, items,
                                                    caps->len / sizeof(struct cap));
    unlock_shaper();
    if (is_new && !is_set)
        close_flow(throttle);
}

void throttle_match(struct throttle *throttle, const struct config *config,
                    const struct traffic_kind *kind, struct ticker *ticker, struct task *waiter)
{
    if (timeout_is_running(&throttle->validity) && kind->is_hit == throttle->is_hit)
        return;
    struct buf caps = {0};
    caps_find(&caps, config->limits, kind);
    if (caps.len > 0)
        set_caps(throttle, &caps, kind->requester.client, waiter);
    else
        close_flow(throttle);
    buf_free(&caps);
    throttle->is_hit = kind->is_hit;
    throttle->ticker = ticker;
    timeout_start(&throttle->validity, waiter, MATCH_VALIDITY_MS);
}

size_t throttle_take(struct throttle *throttle, size_t wanted)
{
    if (!throttle->flow || wanted == 0)
        return wanted;
    lock_shaper();
    size_t taken = shaper_take(&shared.shaper, throttle->flow, wanted, throttle->is_background);
    unlock_shaper();
    set_holding(throttle, taken == 0);
    if (throttle->is_holding)
        keep_ticking(throttle->ticker);
    return taken;
}

void throttle_give_back(struct throttle *throttle, size_t unused)
{
    if (!throttle->flow || unused == 0)
        return;
    lock_shaper();
    shaper_give_back(throttle->flow, unused);
    unlock_shaper();
}

bool throttle_cut(struct throttle *throttle, struct piece *rest, struct piece *piece)
{
    size_t taken = throttle_take(throttle, rest->bytes.len);
    if (taken == rest->bytes.len) {
        *piece = *rest;
        *rest = (struct piece){0};
        return true;
    }
    if (taken == 0)
        return false;
    *piece = piece_share(rest->blob, str_take(rest->bytes, taken));
    rest->bytes = str_skip(rest->bytes, taken);
    return true;
}

void throttle_free(struct throttle *throttle)
{
    close_flow(throttle);
    timeout_stop(&throttle->validity);
}
