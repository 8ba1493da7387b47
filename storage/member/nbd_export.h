/* What an NBD export can do, and the claim that stands in for a file's lock. */
#pragma once

#include <libnbd.h>

#include "storage/member/member.h"

enum {
    EXPORT_BLOCK_BYTES = 4096 /* the store reads and writes nothing smaller */
};

struct export_traits {
    uint64_t size;      /* whole blocks */
    size_t request_max; /* bytes */
    bool can_flush;     /* if not, every write is made durable by itself */
};

/* After the handshake. Returns NULL, or why the export can't be a member. */
const char *export_inspect(struct nbd_handle *handle, struct export_traits *traits);

/*
 * Claims the export among the processes of this machine, until `*claim` is closed. Returns 0, EBUSY
 * if another has it, or another errno value.
 */
int export_claim(struct nbd_handle *handle, const char *name, int *claim);
