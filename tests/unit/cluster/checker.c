/* The truth, which no node sees: the origin's versions, and when each was superseded. */
#include "tests/unit/cluster/world.h"

#define NEVER INT64_MAX

static struct object_history {
    uint64_t changes;
    struct buf times[MILESTONES]; /* an int64_t for each version that has reached it */
} histories[OBJECTS];

void checker_reset(void)
{
    for (struct object_history *history = histories; history < histories + OBJECTS; history++) {
        history->changes = 0;
        for (size_t i = 0; i < MILESTONES; i++)
            buf_free(&history->times[i]);
    }
}

uint64_t origin_version(size_t object)
{
    return histories[object].changes + 1;
}

uint64_t origin_change(size_t object)
{
    histories[object].changes++;
    return origin_version(object);
}

void checker_note(enum milestone milestone, size_t object, uint64_t version)
{
    struct buf *times = &histories[object].times[milestone];
    for (uint64_t next = times->len / sizeof world.now; next < version; next++)
        buf_add(times, (struct str){(const char *)&world.now, sizeof world.now});
}

static int64_t time_of(enum milestone milestone, size_t object, uint64_t version)
{
    const struct buf *times = &histories[object].times[milestone];
    int64_t time = NEVER;
    if (version < times->len / sizeof time)
        memcpy(&time, times->ptr + version * sizeof time, sizeof time);
    return time;
}

static void note_worst(int64_t *worst, int64_t staleness)
{
    if (staleness > *worst)
        *worst = staleness;
}

void checker_check_answer(size_t object, uint64_t version, int64_t asked_at)
{
    struct findings *findings = &world.findings;
    findings->answers++;
    note_worst(&findings->since_acknowledged, asked_at - time_of(ACKNOWLEDGED, object, version));
    if (findings->member_changes == 0)
        note_worst(&findings->since_heard, asked_at - time_of(HEARD, object, version));
}

void checker_check_manager(const struct host *host, size_t object, uint64_t version,
                           int64_t asked_at)
{
    int64_t purged_at = time_of(PURGED, object, version);
    world.findings.revivals +=
        purged_at >= host->left_at && purged_at < host->joined_at && purged_at < asked_at;
}

/* The linker sends the real code's calls of catalog_purge here: see tests/cluster.mk. */
bool real_purge(struct catalog *catalog, struct key url) __asm__("__real_catalog_purge");
bool watch_purge(struct catalog *catalog, struct key url) __asm__("__wrap_catalog_purge");

bool watch_purge(struct catalog *catalog, struct key url)
{
    size_t object = object_of_url(url.text);
    struct view *view = cluster_hold_view(catalog->cluster);
    if (hash_ring_manager(view->ring, secret_id(&catalog->cluster->secret, url.text)) ==
        view->ring->self)
        checker_note(HEARD, object, origin_version(object));
    view_release(view);
    return real_purge(catalog, url);
}
