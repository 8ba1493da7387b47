/*
 * What the cache holds under one key, in memory or as a record of the store. An entry's content
 * never changes, so any thread that holds a reference may read it; an update makes a new entry.
 */
#pragma once

#include "base/piece.h"
#include "base/table.h"
#include "proxy/cache/objects/key.h"
#include "proxy/cache/objects/policy.h"
#include "proxy/http/freshness.h"
#include "proxy/http/range.h"
#include "storage/store.h"

/* The values of both enums are part of the stored format. */
enum entry_kind {
    ENTRY_OBJECT = 1,   /* a reply; its body too, unless that is larger than a slice */
    ENTRY_VARIANTS = 2, /* stands under a URL whose replies have Vary, and lists them */
    ENTRY_SLICE = 3,
    ENTRY_PIN =
        4, /* on disk alone, and read as a miss: it keeps a pin for the URL's next version */
};

enum entry_flag {
    ENTRY_GUARDED = 1,   /* it came from an address that only CLEARANCE_HOST may reach */
    ENTRY_RESUMABLE = 2, /* missing slices can be fetched, and proved to belong to it */
    ENTRY_PRIVATE = 4,   /* a registry's, for clients that its origin has agreed to */
    ENTRY_VERIFIED = 8,  /* its body has the digest that its URL names */
};

struct entry_facts {
    enum entry_kind kind;
    uint64_t version; /* random; a revalidation keeps it, and new content gets another */
    unsigned flags;
    int status;
    uint64_t length; /* of the whole body; LENGTH_UNKNOWN only while that is arriving */
    struct freshness freshness;
    uint32_t era; /* of the cluster, when it was asked for; ERA_NONE on a single machine */

    /* Not stored: 0 in an entry that was read from disk. */
    int64_t received_ms;
    uint64_t copy_stamp; /* if another node manages it: see proxy/cluster/protocol/holdings.h */
};

struct entry {
    atomic_uint references;
    struct key key;
    struct entry_facts facts;
    struct str text;   /* an object's stored head, or the list of variants */
    struct piece body; /* of an object with slices: nothing, or as in slice_sums.h */

    atomic_uint touched_at;  /* when the store last heard of a hit, by a loop's clock */
    atomic_bool is_deferred; /* it waits in the backlog, and has not been hit since */

    /* The memory cache's, under its lock. */
    struct table_node node;
    struct policy_item item;
    struct list dirty_link;
    int64_t dirty_since;

    char bytes[];
};

/* Copies the key and text, and shares the body. Both return NULL if memory is short. */
struct entry *entry_new(struct key key, const struct entry_facts *facts, struct str text,
                        struct piece body);
/* Also NULL for a record that is not an entry. */
struct entry *entry_from_record(struct key key, const struct store_record *record,
                                struct blob *blob);

/* Reads only the record's head, which `text` then borrows. Returns false if it is no entry's. */
bool entry_read_head(const struct store_record *record, struct entry_facts *facts,
                     struct str *text);

/* Both accept NULL. */
struct entry *entry_hold(struct entry *entry);
void entry_release(struct entry *entry);

/* Makes `*slot` hold `entry`, whose reference it takes, and releases what it held. */
void entry_assign(struct entry **slot, struct entry *entry);

/* Borrows from the entry. */
struct store_record entry_record(const struct entry *entry);

static inline struct store_bytes bytes_of_key(struct key key)
{
    return (struct store_bytes){key.text.ptr, key.text.len};
}

/* The bytes of memory that it keeps alive. */
uint64_t entry_footprint(const struct entry *entry);

static inline bool entry_has_whole_body(const struct entry *object)
{
    return object->body.bytes.len == object->facts.length;
}

/* Parses an object's stored head, which the response then borrows. */
bool entry_parse_head(const struct entry *object, struct response *response);
