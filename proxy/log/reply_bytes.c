#include "proxy/log/reply_bytes.h"

#include "base/numbers.h"

void reply_bytes_advance(struct reply_bytes *bytes, bool is_hit, uint64_t sent)
{
    bytes->exceptions_sent =
        u64_min(bytes->exceptions_queued, bytes->exceptions_sent + (sent - bytes->sent));
    bytes->sent = sent;
    bytes->saved = is_hit ? sent - bytes->exceptions_sent : bytes->exceptions_sent;
}
