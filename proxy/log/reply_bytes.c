#include "proxy/log/reply_bytes.h"

#include "base/numbers.h"

enum {
    RATE_MARK_US = 2 * 1000 * 1000
};

void reply_bytes_advance(struct reply_bytes *bytes, bool is_hit, uint64_t sent)
{
    bytes->exceptions_sent =
        u64_min(bytes->exceptions_queued, bytes->exceptions_sent + (sent - bytes->sent));
    bytes->sent = sent;
    bytes->saved = is_hit ? sent - bytes->exceptions_sent : bytes->exceptions_sent;
}

uint64_t reply_bytes_rate(struct reply_bytes *bytes, int64_t started_us, int64_t now_us)
{
    if (bytes->newer.time_us == 0)
        bytes->older.time_us = bytes->newer.time_us = started_us;
    if (now_us - bytes->newer.time_us >= RATE_MARK_US) {
        bytes->older = bytes->newer;
        bytes->newer = (struct rate_mark){now_us, bytes->sent};
    }
    int64_t elapsed_ms = (now_us - bytes->older.time_us) / 1000;
    return elapsed_ms > 0 ? (bytes->sent - bytes->older.sent) * 1000 / (uint64_t)elapsed_ms : 0;
}
