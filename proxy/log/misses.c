#include "proxy/log/misses.h"

#include <stdatomic.h>

enum {
    SLOTS = 1 << 16,
    WAYS = 2,
};

/* A hash is written to two slots, so that one collision loses nothing. */
static _Atomic uint64_t latest[SLOTS], downloads[SLOTS];

static size_t slot_of(uint64_t hash, size_t way)
{
    return way * (SLOTS / WAYS) + (way == 0 ? hash : hash / SLOTS) % (SLOTS / WAYS);
}

const char *miss_reason_token(enum miss_reason reason)
{
    static const char *const tokens[MISS_REASON_COUNT] = {
#define X(name, token) [MISS_##name] = (token),
        MISS_REASONS(X)
#undef X
    };
    return miss_was_stored(reason) ? tokens[reason] : unstored_token((enum unstored)reason);
}

const char *miss_reason_text(enum miss_reason reason)
{
    static const char *const texts[MISS_REASON_COUNT] = {
        [UNSTORED_METHOD] = "Not a GET",
        [UNSTORED_REQUEST] = "The request has a body or a precondition",
        [UNSTORED_RULE] = "A rule bypasses the cache",
        [UNSTORED_STATUS] = "The status can't be cached",
        [UNSTORED_NO_STORE] = "Marked no-store",
        [UNSTORED_PRIVATE] = "Marked private",
        [UNSTORED_AUTHORIZATION] = "The request has credentials",
        [UNSTORED_SET_COOKIE] = "The reply sets a cookie",
        [UNSTORED_VARY] = "Its Vary can't be matched",
        [UNSTORED_NO_FRESHNESS] = "No lifetime and no validator",
        [UNSTORED_PARTIAL] = "A part that can't be joined",
        [UNSTORED_TOO_LARGE] = "Too large",
        [UNSTORED_DELAYED] = "Put off while the disks were busy",
        [UNSTORED_CLUSTER] = "Its manager was out of reach, or declined",
        [UNSTORED_MALFORMED] = "The reply is malformed",
        [UNSTORED_SLOW_DISK] = "Stored already, but the disks were too slow",
        [UNSTORED_DIGEST] = "Its digest is not the one in its URL",
        [MISS_NEW] = "Not cached yet",
        [MISS_EVICTED] = "Evicted or purged since it was fetched",
        [MISS_VARIANT] = "Only other variants were cached",
        [MISS_STALE] = "Stale, and the origin sent it anew",
        [MISS_RELOAD] = "The client insisted on the origin",
        [MISS_GAP] = "Only a part was cached",
    };
    return texts[reason] ? texts[reason] : miss_reason_token(reason);
}

enum miss_reason miss_reason_from_token(const char *token)
{
    enum miss_reason reason = MISS_REASON_COUNT - 1;
    while (reason != MISS_NONE && strcmp(token, miss_reason_token(reason)) != 0)
        reason--;
    return reason;
}

/* The reason takes the place of the hash's low bits. */
void misses_note(uint64_t url_hash, enum miss_reason reason)
{
    for (size_t way = 0; way < WAYS; way++)
        atomic_store_explicit(&latest[slot_of(url_hash, way)], url_hash / SLOTS * SLOTS + reason,
                              memory_order_relaxed);
}

enum miss_reason misses_latest(uint64_t url_hash)
{
    for (size_t way = 0; way < WAYS; way++) {
        uint64_t slot = atomic_load_explicit(&latest[slot_of(url_hash, way)], memory_order_relaxed);
        if (slot / SLOTS == url_hash / SLOTS)
            return (enum miss_reason)(slot % SLOTS);
    }
    return MISS_NONE;
}

bool misses_note_download(uint64_t download_hash, uint64_t size)
{
    uint64_t mark = download_hash + size;
    bool is_repeat = false;
    for (size_t way = 0; way < WAYS; way++)
        is_repeat |= atomic_exchange_explicit(&downloads[slot_of(download_hash, way)], mark,
                                              memory_order_relaxed) == mark;
    return is_repeat;
}
