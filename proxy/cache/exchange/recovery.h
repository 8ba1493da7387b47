/*
 * Keeps a reply going whose reader has lost its version, or follows a fetch that is silent. A
 * second reader fetches for this reply alone. If it can't prove that it has the same version, it
 * starts from the reply's first byte and compares what was sent. It takes over once it has the next
 * byte, and until then a silent fetch may still go on. In the same way, a reply overtakes a fetch
 * that can go no faster than another client's bandwidth limit.
 */
#pragma once

#include "proxy/cache/exchange/reader.h"

struct standby;

/* Zeroed but for what the reply's head has promised, at first. */
struct recovery {
    uint64_t length; /* of the object; LENGTH_UNKNOWN if the head did not tell */
    bool is_ranged;
    const struct span *parts; /* of a multipart reply; borrowed */
    size_t part_count;

    /* Private. */
    uint64_t sent_size;
    struct transcript sent;
    bool is_lost;
    bool is_overtaking, has_overtaken;
    struct standby *standby;
};

/* As reader_read, for all of a reply's bytes in their sequence. It is never silent or lost. */
enum read_result recovery_read(struct recovery *recovery, struct reader *reader, struct span wanted,
                               struct piece *piece);

void recovery_end(struct recovery *recovery);
