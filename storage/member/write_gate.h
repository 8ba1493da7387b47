/*
 * Which of a file's writes may run now. Direct ones never run beside those to the page cache, since
 * that could leave a stale page which the two share. A disk that is slow to take a direct write
 * gets none for a while, so that the page cache absorbs its bursts.
 */
#pragma once

#include "base/thread.h"

enum {
    DIRECT_SLOW_MS = 50,
    DIRECT_PAUSE_MS = 500,
};

struct write_gate {
    pthread_mutex_t lock;
    pthread_cond_t emptied;
    unsigned direct; /* under way */
    unsigned cached; /* under way or waiting */
    uint64_t paused_until_ms;
};

void write_gate_init(struct write_gate *gate);
void write_gate_destroy(struct write_gate *gate);

void write_gate_enter_cached(struct write_gate *gate);
void write_gate_leave_cached(struct write_gate *gate);

/* Returns false if the page cache should take the write after all. Times are clock_steady's. */
bool write_gate_enter_direct(struct write_gate *gate, uint64_t now_ms);
void write_gate_leave_direct(struct write_gate *gate, uint64_t entered_ms, uint64_t now_ms);
