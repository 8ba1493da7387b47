/*
 * A save adds only what is new to the file, and brings back all that the file then holds. So while
 * one process drains and its successor serves, both are counted, and the successor shows both.
 */
#include "proxy/admin/recorder.h"

#include <errno.h>
#include <limits.h>

#include "base/clock.h"
#include "base/numbers.h"
#include "base/thread.h"
#include "proxy/admin/history_file.h"
#include "proxy/admin/history_json.h"
#include "proxy/admin/sample.h"
#include "proxy/event/timeout.h"
#include "proxy/log/log.h"

enum {
    SAMPLE_MS = 5000,
    FIRST_SAVE_MS = 30 * 1000, /* the pause then doubles */
    SAVE_PAUSE_MAX_MS = 4 * 60 * 1000,
};

struct recorder {
    const struct admin_options *parts;
    char state_dir[PATH_MAX];
    bool keeps_clients;
    struct history *whole, *unsaved;

    struct task tick;
    struct timeout tick_due;
    int64_t sampled_ms; /* on the steady clock, like the next */
    int64_t save_due_ms;
    uint64_t save_pause_ms;
    uint64_t counters[COUNTER_COUNT]; /* at the last sample */
    int last_error;

    /* The thread's, until it has posted `done`. */
    struct history_save {
        struct history *news, *sum; /* NULL while no save is under way */
        bool keeps_clients;
        int error;
        struct task done;
    } save;
    pthread_t thread;
};

/* Returns the time since 1970. */
static int64_t take_sample(struct recorder *recorder)
{
    struct stats stats;
    stats_take(&stats, recorder->parts->config, recorder->parts->store);
    int64_t now_ms = clock_wall(), steady_ms = clock_steady();
    struct history_point point = sample_point(recorder->counters, &stats,
                                              now_ms - (steady_ms - recorder->sampled_ms), now_ms);
    struct history_period period = sample_period(recorder->counters, &stats, now_ms);
    if (!recorder->keeps_clients)
        rank_table_trim(&period.rankings[RANKING_CLIENTS], 0);
    for (size_t span = 0; span < HISTORY_SPANS; span++) {
        history_add_point(recorder->whole, span, &point);
        history_add_point(recorder->unsaved, span, &point);
        history_add_period(recorder->whole, span, &period);
        history_add_period(recorder->unsaved, span, &period);
    }
    history_period_free(&period);
    memcpy(recorder->counters, stats.counters, sizeof stats.counters);
    recorder->sampled_ms = steady_ms;
    return now_ms;
}

static void report(struct recorder *recorder, const char *verb, int error)
{
    if (error && error != recorder->last_error)
        log_warning("cannot %s %s/" HISTORY_FILE ": %s. The dashboard's history may not outlast a "
                    "restart: check storage.state_dir.",
                    verb, recorder->state_dir, strerror(error));
    recorder->last_error = error;
}

static void forget_clients_if_told(struct recorder *recorder)
{
    if (recorder->keeps_clients)
        return;
    history_forget_clients(recorder->whole);
    history_forget_clients(recorder->unsaved);
}

static bool prepare_save(struct recorder *recorder)
{
    take_sample(recorder);
    struct history *sum = history_new(), *next = history_new();
    if (!sum || !next) {
        history_free(sum);
        history_free(next);
        return false;
    }
    recorder->save.sum = sum;
    recorder->save.news = recorder->unsaved;
    recorder->save.keeps_clients = recorder->keeps_clients;
    recorder->unsaved = next;
    return true;
}

static void write_file(struct recorder *recorder)
{
    struct history_save *save = &recorder->save;
    save->error = history_file_add(save->sum, save->news, recorder->state_dir, save->keeps_clients);
}

static void *run_save(void *context)
{
    struct recorder *recorder = context;
    write_file(recorder);
    task_post(&recorder->save.done);
    return NULL;
}

/* After a failure, the news waits for the next save. */
static void conclude_save(struct recorder *recorder)
{
    struct history_save *save = &recorder->save;
    struct history **outdated = save->error ? &recorder->unsaved : &recorder->whole;
    struct history *successor = save->error ? save->news : save->sum;
    history_add(successor, recorder->unsaved);
    history_free(*outdated);
    *outdated = successor;
    history_free(save->error ? save->sum : save->news);
    save->news = save->sum = NULL;
    forget_clients_if_told(recorder);
    report(recorder, "update", save->error);
}

static void join_save(struct task *task)
{
    struct recorder *recorder = CONTAINER_OF(task, struct recorder, save.done);
    pthread_join(recorder->thread, NULL);
    conclude_save(recorder);
}

void recorder_save(struct recorder *recorder)
{
    if (!recorder)
        return;
    recorder->save_due_ms = 0; /* at the next tick, unless it starts now */
    if (recorder->save.news || !prepare_save(recorder))
        return;
    recorder->save_due_ms = recorder->sampled_ms + (int64_t)recorder->save_pause_ms;
    recorder->save_pause_ms = u64_min(2 * recorder->save_pause_ms, SAVE_PAUSE_MAX_MS);
    if (!thread_start(&recorder->thread, "wisecache-save", run_save, recorder)) {
        recorder->save.error = EAGAIN;
        conclude_save(recorder);
    }
}

static void tick(struct task *task)
{
    struct recorder *recorder = CONTAINER_OF(task, struct recorder, tick);
    take_sample(recorder);
    if (recorder->sampled_ms >= recorder->save_due_ms)
        recorder_save(recorder);
    timeout_start(&recorder->tick_due, task, SAMPLE_MS);
}

static void free_recorder(struct recorder *recorder)
{
    history_free(recorder->whole);
    history_free(recorder->unsaved);
    free(recorder);
}

struct recorder *recorder_start(const struct admin_options *parts)
{
    struct recorder *recorder = calloc(1, sizeof *recorder);
    if (!recorder)
        return NULL;
    if (!(recorder->whole = history_new()) || !(recorder->unsaved = history_new())) {
        free_recorder(recorder);
        return NULL;
    }
    recorder->parts = parts;
    str_copy(recorder->state_dir, sizeof recorder->state_dir,
             str_of(parts->config->storage.state_dir));
    report(recorder, "read", history_file_read(recorder->whole, recorder->state_dir));
    recorder->keeps_clients = parts->config->admin.keep_clients;
    forget_clients_if_told(recorder);

    recorder->sampled_ms = clock_steady();
    recorder->save_pause_ms = FIRST_SAVE_MS;
    recorder->save_due_ms = recorder->sampled_ms + FIRST_SAVE_MS;
    task_init(&recorder->save.done, parts->loop, join_save);
    task_init(&recorder->tick, parts->loop, tick);
    timeout_start(&recorder->tick_due, &recorder->tick, SAMPLE_MS);
    return recorder;
}

void recorder_stop(struct recorder *recorder)
{
    if (!recorder)
        return;
    if (recorder->save.news)
        join_save(&recorder->save.done);
    task_cancel(&recorder->save.done);
    timeout_stop(&recorder->tick_due);
    task_cancel(&recorder->tick);
    if (prepare_save(recorder)) {
        write_file(recorder);
        conclude_save(recorder);
    }
    free_recorder(recorder);
}

void recorder_follow_config(struct recorder *recorder)
{
    if (!recorder || recorder->keeps_clients == recorder->parts->config->admin.keep_clients)
        return;
    recorder->keeps_clients = !recorder->keeps_clients;
    forget_clients_if_told(recorder);
    recorder_save(recorder);
}

json_t *recorder_describe(struct recorder *recorder, size_t span)
{
    int64_t now_ms = take_sample(recorder);
    return history_describe(recorder->whole, span, now_ms, recorder->parts->config->rules);
}
