#include "storage/store/background.h"

void background_thread_init(struct background_thread *background, const struct platform *platform,
                            uint64_t (*step)(struct store *store), struct store *store)
{
    *background = (struct background_thread){.platform = platform, .step = step, .store = store};
    pthread_mutex_init(&background->lock, NULL);
    condition_init(&background->wake);
}

void background_thread_schedule(struct background_thread *background, uint64_t due_ms)
{
    pthread_mutex_lock(&background->lock);
    bool sooner = due_ms < background->due_ms;
    if (sooner)
        background->due_ms = due_ms;
    pthread_mutex_unlock(&background->lock);
    if (sooner)
        pthread_cond_signal(&background->wake);
}

bool background_thread_step(struct background_thread *background)
{
    pthread_mutex_lock(&background->lock);
    bool is_due = background->due_ms <= platform_now(background->platform);
    if (is_due)
        background->due_ms = TIME_NEVER;
    pthread_mutex_unlock(&background->lock);
    if (is_due)
        background_thread_schedule(background, background->step(background->store));
    return is_due;
}

static bool await_due(struct background_thread *background)
{
    pthread_mutex_lock(&background->lock);
    while (!background->stopping && background->due_ms > platform_now(background->platform))
        condition_wait(&background->wake, &background->lock, background->due_ms);
    bool stopping = background->stopping;
    pthread_mutex_unlock(&background->lock);
    return !stopping;
}

static void *background_thread_main(void *argument)
{
    while (await_due(argument))
        background_thread_step(argument);
    return NULL;
}

bool background_thread_start(struct background_thread *background, const char *name)
{
    if (!background->platform->threaded)
        return true;
    background->has_thread =
        thread_start(&background->thread, name, background_thread_main, background);
    return background->has_thread;
}

void background_thread_stop(struct background_thread *background)
{
    pthread_mutex_lock(&background->lock);
    background->stopping = true;
    pthread_cond_signal(&background->wake);
    pthread_mutex_unlock(&background->lock);
    if (background->has_thread)
        pthread_join(background->thread, NULL);
    background->has_thread = false;
}

void background_thread_destroy(struct background_thread *background)
{
    pthread_cond_destroy(&background->wake);
    pthread_mutex_destroy(&background->lock);
}
