#include "proxy/cache/objects/cleaner.h"

#include "base/clock.h"

enum {
    IDLE_TICK_MS = 1000,
    BUSY_TICK_MS = 20,
    HEADS_PER_TICK = 128
};

static void run(struct task *task)
{
    struct cleaner *cleaner = CONTAINER_OF(task, struct cleaner, task);
    struct catalog *catalog = cleaner->catalog;
    catalog_drop_orphans(catalog);
    int64_t due = clock_steady() - (int64_t)catalog->config->cache.write_back;
    bool has_more = !store_is_busy(catalog->store) &&
                    memory_clean(catalog->memory, due, HEADS_PER_TICK) == HEADS_PER_TICK;
    timeout_start(&cleaner->tick, task, has_more ? BUSY_TICK_MS : IDLE_TICK_MS);
}

void cleaner_start(struct cleaner *cleaner, struct catalog *catalog, struct loop *loop)
{
    *cleaner = (struct cleaner){.catalog = catalog};
    task_init(&cleaner->task, loop, run);
    if (catalog->store)
        task_post(&cleaner->task);
}

void cleaner_stop(struct cleaner *cleaner)
{
    timeout_stop(&cleaner->tick);
    task_cancel(&cleaner->task);
}
