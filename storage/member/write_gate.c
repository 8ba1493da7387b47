#include "storage/member/write_gate.h"

#include "base/clock.h"

void write_gate_init(struct write_gate *gate)
{
    *gate = (struct write_gate){0};
    pthread_mutex_init(&gate->lock, NULL);
    condition_init(&gate->emptied);
}

void write_gate_destroy(struct write_gate *gate)
{
    pthread_cond_destroy(&gate->emptied);
    pthread_mutex_destroy(&gate->lock);
}

static void leave_and_unlock(struct write_gate *gate, unsigned *count)
{
    if (--*count == 0)
        pthread_cond_broadcast(&gate->emptied);
    pthread_mutex_unlock(&gate->lock);
}

void write_gate_enter_cached(struct write_gate *gate)
{
    pthread_mutex_lock(&gate->lock);
    gate->cached++;
    while (gate->direct > 0)
        condition_wait(&gate->emptied, &gate->lock, TIME_NEVER);
    pthread_mutex_unlock(&gate->lock);
}

void write_gate_leave_cached(struct write_gate *gate)
{
    pthread_mutex_lock(&gate->lock);
    leave_and_unlock(gate, &gate->cached);
}

bool write_gate_enter_direct(struct write_gate *gate, uint64_t now_ms)
{
    uint64_t deadline_ms = now_ms + DIRECT_SLOW_MS;
    pthread_mutex_lock(&gate->lock);
    while (gate->cached > 0 && now_ms >= gate->paused_until_ms) {
        condition_wait(&gate->emptied, &gate->lock, deadline_ms);
        now_ms = clock_steady();
        if (now_ms >= deadline_ms)
            gate->paused_until_ms = now_ms + DIRECT_PAUSE_MS;
    }
    bool may_enter = now_ms >= gate->paused_until_ms;
    gate->direct += may_enter;
    pthread_mutex_unlock(&gate->lock);
    return may_enter;
}

void write_gate_leave_direct(struct write_gate *gate, uint64_t entered_ms, uint64_t now_ms)
{
    pthread_mutex_lock(&gate->lock);
    if (now_ms >= entered_ms + DIRECT_SLOW_MS)
        gate->paused_until_ms = now_ms + DIRECT_PAUSE_MS;
    leave_and_unlock(gate, &gate->direct);
}
