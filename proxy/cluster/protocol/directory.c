#include "proxy/cluster/protocol/directory.h"

#include <endian.h>
#include <stdlib.h>

enum {
    WAYS = 4, /* places that an object's record may have */
    WORD_BITS = 64,
    HOLDER_WORDS = NODES_PRESENT_MAX / WORD_BITS,
};

struct directory_record {
    uint64_t object;
    uint64_t holders[HOLDER_WORDS];
    int64_t token_until;
    uint32_t token_serial, token_holder;
};

struct invalidation_set {
    uint64_t added, read;
    uint64_t ids[INVALIDATIONS_MAX]; /* the latest, by their numbers, as they are sent */
};

struct directory {
    uint64_t session;
    size_t node_count, group_count;
    uint32_t tokens_granted;
    size_t evictions;
    struct directory_record *records;
    struct invalidation_set sets[];
};

struct directory *directory_new(size_t node_count, size_t object_count, uint64_t session)
{
    size_t group_count = (object_count + WAYS - 1) / WAYS;
    struct directory *directory =
        calloc(1, sizeof *directory + node_count * sizeof(struct invalidation_set) +
                      group_count * WAYS * sizeof(struct directory_record));
    if (!directory)
        return NULL;
    directory->session = session;
    directory->node_count = node_count;
    directory->group_count = group_count;
    directory->records = (struct directory_record *)&directory->sets[node_count];
    return directory;
}

/* Sets */

static void invalidate(struct directory *directory, uint64_t object, size_t node)
{
    struct invalidation_set *set = &directory->sets[node];
    set->ids[set->added++ % INVALIDATIONS_MAX] = htole64(object);
}

void directory_note_set_position(struct directory *directory, size_t node,
                                 struct set_position set_position)
{
    struct invalidation_set *set = &directory->sets[node];
    if (set_position.session == directory->session && set_position.read > set->read &&
        set_position.read <= set->added)
        set->read = set_position.read;
}

void directory_write_set_update(const struct directory *directory, size_t node, bool renews_lease,
                                struct buf *out)
{
    const struct invalidation_set *set = &directory->sets[node];
    bool has_overflowed = set->added - set->read > INVALIDATIONS_MAX;
    uint64_t first = has_overflowed ? set->added : set->read; /* the gap will tell the holder */
    set_update_pack_head(out, (struct set_position){directory->session, set->added}, renews_lease,
                         set->added - first);
    for (uint64_t i = first; i < set->added; i++)
        buf_add(out,
                (struct str){(const char *)&set->ids[i % INVALIDATIONS_MAX], sizeof *set->ids});
}

/* Records */

static struct directory_record *group_of(struct directory *directory, uint64_t object)
{
    return &directory->records[object % directory->group_count * WAYS];
}

static struct directory_record *find(struct directory *directory, uint64_t object)
{
    struct directory_record *group = group_of(directory, object);
    for (struct directory_record *record = group; record < group + WAYS; record++) {
        if (record->object == object)
            return record;
    }
    return NULL;
}

static size_t next_holder(const struct directory_record *record, size_t from)
{
    for (size_t word = from / WORD_BITS; record && word < HOLDER_WORDS; from = ++word * WORD_BITS) {
        uint64_t later = record->holders[word] >> from % WORD_BITS;
        if (later)
            return from + (size_t)__builtin_ctzll(later);
    }
    return NO_NODE;
}

static void drop_holder(struct directory *directory, struct directory_record *record, size_t node)
{
    record->holders[node / WORD_BITS] &= ~((uint64_t)1 << node % WORD_BITS);
    invalidate(directory, record->object, node);
}

static void drop_holders(struct directory *directory, struct directory_record *record,
                         size_t except)
{
    for (size_t node = 0; (node = next_holder(record, node)) != NO_NODE; node++) {
        if (node != except)
            drop_holder(directory, record, node);
    }
}

/* An unused record, or else any in turn. A token can't be called back here, so it keeps its own. */
static struct directory_record *find_victim(struct directory *directory, uint64_t object,
                                            int64_t now)
{
    struct directory_record *group = group_of(directory, object), *victim = NULL;
    size_t start = directory->evictions++;
    for (size_t i = 0; i < WAYS; i++) {
        struct directory_record *record = &group[(start + i) % WAYS];
        if (record->token_until <= now && (!victim || next_holder(record, 0) == NO_NODE))
            victim = record;
    }
    return victim;
}

static struct directory_record *find_or_add(struct directory *directory, uint64_t object,
                                            int64_t now)
{
    struct directory_record *record = find(directory, object);
    if (!record && (record = find_victim(directory, object, now))) {
        drop_holders(directory, record, NO_NODE);
        *record = (struct directory_record){.object = object};
    }
    return record;
}

/* Copies */

bool directory_add_holder(struct directory *directory, uint64_t object, size_t node, bool is_only,
                          int64_t now)
{
    struct directory_record *record = find_or_add(directory, object, now);
    if (!record)
        return false;
    if (is_only)
        drop_holders(directory, record, node);
    record->holders[node / WORD_BITS] |= (uint64_t)1 << node % WORD_BITS;
    return true;
}

size_t directory_next_holder(struct directory *directory, uint64_t object, size_t from)
{
    return next_holder(find(directory, object), from);
}

void directory_drop_holder(struct directory *directory, uint64_t object, size_t node)
{
    struct directory_record *record = find(directory, object);
    if (next_holder(record, node) == node)
        drop_holder(directory, record, node);
}

void directory_note_write(struct directory *directory, uint64_t object)
{
    drop_holders(directory, find(directory, object), NO_NODE);
}

void directory_void_all(struct directory *directory)
{
    for (size_t node = 0; node < directory->node_count; node++)
        directory->sets[node].added += INVALIDATIONS_MAX + 1;
}

/* Tokens */

struct write_token directory_token(struct directory *directory, uint64_t object, int64_t now)
{
    const struct directory_record *record = find(directory, object);
    if (!record || record->token_until <= now)
        return (struct write_token){.holder = NO_NODE};
    return (struct write_token){record->token_holder, record->token_serial};
}

bool directory_grant_token(struct directory *directory, uint64_t object, size_t node, int64_t now,
                           int64_t until)
{
    struct directory_record *record = find_or_add(directory, object, now);
    if (!record || (record->token_until > now && record->token_holder != node))
        return false;
    record->token_holder = (uint32_t)node;
    record->token_serial = ++directory->tokens_granted;
    record->token_until = until;
    return true;
}

void directory_begin_revocation(struct directory *directory, uint64_t object,
                                struct write_token token, int64_t lease_end)
{
    struct directory_record *record = find(directory, object);
    invalidate(directory, object, token.holder);
    if (record && record->token_until > lease_end)
        record->token_until = lease_end;
}

void directory_end_revocation(struct directory *directory, uint64_t object,
                              struct write_token token)
{
    struct directory_record *record = find(directory, object);
    if (record && record->token_serial == token.serial) /* it has not been granted again since */
        record->token_until = 0;
}
