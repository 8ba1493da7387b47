#include "storage/store/chore.h"

void chore_init(struct chore *chore, const struct platform *platform,
                uint64_t (*step)(struct store *store), struct store *store)
{
    *chore = (struct chore){.platform = platform, .step = step, .store = store};
    pthread_mutex_init(&chore->lock, NULL);
    platform_condition_init(&chore->wake);
}

void chore_schedule(struct chore *chore, uint64_t due_ms)
{
    pthread_mutex_lock(&chore->lock);
    bool sooner = due_ms < chore->due_ms;
    if (sooner)
        chore->due_ms = due_ms;
    pthread_mutex_unlock(&chore->lock);
    if (sooner)
        pthread_cond_signal(&chore->wake);
}

bool chore_step(struct chore *chore)
{
    pthread_mutex_lock(&chore->lock);
    bool is_due = chore->due_ms <= platform_now(chore->platform);
    if (is_due)
        chore->due_ms = TIME_NEVER;
    pthread_mutex_unlock(&chore->lock);
    if (is_due)
        chore_schedule(chore, chore->step(chore->store));
    return is_due;
}

static bool await_due(struct chore *chore)
{
    pthread_mutex_lock(&chore->lock);
    while (!chore->stopping && chore->due_ms > platform_now(chore->platform))
        platform_condition_wait(&chore->wake, &chore->lock, chore->due_ms);
    bool stopping = chore->stopping;
    pthread_mutex_unlock(&chore->lock);
    return !stopping;
}

static void *chore_main(void *argument)
{
    while (await_due(argument))
        chore_step(argument);
    return NULL;
}

bool chore_start(struct chore *chore, const char *name)
{
    if (!chore->platform->threaded)
        return true;
    chore->has_thread = platform_thread_start(&chore->thread, name, chore_main, chore);
    return chore->has_thread;
}

void chore_stop(struct chore *chore)
{
    pthread_mutex_lock(&chore->lock);
    chore->stopping = true;
    pthread_cond_signal(&chore->wake);
    pthread_mutex_unlock(&chore->lock);
    if (chore->has_thread)
        pthread_join(chore->thread, NULL);
    chore->has_thread = false;
}

void chore_destroy(struct chore *chore)
{
    pthread_cond_destroy(&chore->wake);
    pthread_mutex_destroy(&chore->lock);
}
