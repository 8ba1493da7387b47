/* An entry on its way from one node's memory to another's, as the payload of FRAME_ENTRY. */
#pragma once

#include "proxy/cache/objects/memory.h"
#include "proxy/cluster/link/rpc.h"

/* For a list of variants, or an object that has its whole body. */
void serialised_entry_send(struct link *link, struct memory *memory, struct entry *entry);

struct serialised_entry {
    struct key key;
    struct entry_facts facts;
    enum policy_segment segment;
    struct str text;
    struct piece body; /* borrowed from the payload, like the rest */
};

/*
 * The two clocks need not agree: the entry keeps its age, and gains the time since `asked_ms`, when
 * this node asked for it by its wall clock. Returns false if the payload is no entry.
 */
bool serialised_entry_open(struct serialised_entry *serialised, struct piece payload,
                           int64_t asked_ms);

/* An entry that MEMORY_MOVED will put in the segment that it had; NULL if memory is short. */
struct entry *serialised_entry_build(const struct serialised_entry *serialised);
