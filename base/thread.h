/* Threads that do not run a loop, and their waits. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

#define TIME_NEVER UINT64_MAX

/* Starts a thread that has a small stack and takes no signals. */
bool thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument);

void condition_init(pthread_cond_t *condition);

/* Waits until signalled or until `deadline_ms` of CLOCK_MONOTONIC, which may be TIME_NEVER. */
void condition_wait(pthread_cond_t *condition, pthread_mutex_t *lock, uint64_t deadline_ms);
