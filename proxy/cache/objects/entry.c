#include "proxy/cache/objects/entry.h"

#include <assert.h>
#include <endian.h>

/* A record's head is this, little-endian, and then the entry's text. A slice has no head. */
struct stored_facts {
    uint8_t kind;
    uint8_t flags;
    uint16_t status;
    uint32_t freshness_flags;
    uint64_t length;
    uint64_t born_ms;
    uint32_t lifetime, stale_while_revalidate, stale_if_error;
    uint32_t era;
};

static_assert(sizeof(struct stored_facts) == 40, "the stored format is fixed");
static_assert((size_t)SLICE_SIZE <= (size_t)STORE_BODY_MAX, "a slice is one record");

enum {
    ALLOCATOR_OVERHEAD = 48
}; /* two allocations, and a slot in a hash table */

static struct stored_facts encode(const struct entry_facts *facts)
{
    return (struct stored_facts){
        .kind = (uint8_t)facts->kind,
        .flags = (uint8_t)facts->flags,
        .status = htole16((uint16_t)facts->status),
        .freshness_flags = htole32(facts->freshness.flags),
        .length = htole64(facts->length),
        .born_ms = htole64((uint64_t)facts->freshness.born_ms),
        .lifetime = htole32(facts->freshness.lifetime),
        .stale_while_revalidate = htole32(facts->freshness.stale_while_revalidate),
        .stale_if_error = htole32(facts->freshness.stale_if_error),
        .era = htole32(facts->era),
    };
}

static struct entry_facts decode(const struct stored_facts *stored, uint64_t version)
{
    return (struct entry_facts){
        .kind = stored->kind,
        .version = version,
        .flags = stored->flags,
        .status = le16toh(stored->status),
        .length = le64toh(stored->length),
        .era = le32toh(stored->era),
        .freshness = {.born_ms = (int64_t)le64toh(stored->born_ms),
                      .lifetime = le32toh(stored->lifetime),
                      .stale_while_revalidate = le32toh(stored->stale_while_revalidate),
                      .stale_if_error = le32toh(stored->stale_if_error),
                      .flags = le32toh(stored->freshness_flags)},
    };
}

struct entry *entry_new(struct key key, const struct entry_facts *facts, struct str text,
                        struct piece body)
{
    struct stored_facts stored = encode(facts);
    struct entry *entry = malloc(sizeof *entry + key.text.len + sizeof stored + text.len);
    if (!entry)
        return NULL;
    memset(entry, 0, sizeof *entry);
    atomic_init(&entry->references, 1);
    entry->facts = *facts;
    entry->body = piece_share(body.blob, body.bytes);

    char *cursor = entry->bytes;
    entry->key = (struct key){str_place(&cursor, key.text), key.hash};
    str_place(&cursor, (struct str){(const char *)&stored, sizeof stored});
    entry->text = str_place(&cursor, text);
    return entry;
}

bool entry_read_head(const struct store_record *record, struct entry_facts *facts, struct str *text)
{
    struct stored_facts stored;
    *text = (struct str){record->head.data, record->head.size};
    *facts = (struct entry_facts){.kind = ENTRY_SLICE, .version = record->tag};
    if (text->len < sizeof stored)
        return text->len == 0;
    memcpy(&stored, text->ptr, sizeof stored);
    *facts = decode(&stored, record->tag);
    *text = str_skip(*text, sizeof stored);
    return facts->kind == ENTRY_VARIANTS ||
           (facts->kind == ENTRY_OBJECT && facts->length <= INT64_MAX);
}

static uint64_t body_size_of(const struct entry_facts *object)
{
    if (object->length <= SLICE_SIZE)
        return object->length;
    bool has_sums = object->flags & ENTRY_VERIFIED && object->flags & ENTRY_RESUMABLE;
    return has_sums ? slice_count(object->length) * SLICE_SUM_SIZE : 0;
}

struct entry *entry_from_record(struct key key, const struct store_record *record,
                                struct blob *blob)
{
    struct entry_facts facts;
    struct str text, body = {record->body.data, record->body.size};
    if (!entry_read_head(record, &facts, &text) ||
        (facts.kind == ENTRY_OBJECT && body.len != body_size_of(&facts)))
        return NULL;
    return entry_new(key, &facts, text, (struct piece){body.len > 0 ? blob : NULL, body});
}

struct entry *entry_hold(struct entry *entry)
{
    if (entry)
        atomic_fetch_add_explicit(&entry->references, 1, memory_order_relaxed);
    return entry;
}

void entry_release(struct entry *entry)
{
    if (entry && atomic_fetch_sub_explicit(&entry->references, 1, memory_order_acq_rel) == 1) {
        blob_release(entry->body.blob);
        free(entry);
    }
}

void entry_assign(struct entry **slot, struct entry *entry)
{
    entry_release(*slot);
    *slot = entry;
}

struct store_record entry_record(const struct entry *entry)
{
    size_t facts_size = entry->facts.kind == ENTRY_SLICE ? 0 : sizeof(struct stored_facts);
    return (struct store_record){
        .key = bytes_of_key(entry->key),
        .tag = entry->facts.version,
        .head = {entry->text.ptr - facts_size, facts_size + entry->text.len},
        .body = {entry->body.bytes.ptr, entry->body.bytes.len},
    };
}

uint64_t entry_footprint(const struct entry *entry)
{
    size_t own = (size_t)(entry->text.ptr + entry->text.len - (const char *)entry);
    return own + ALLOCATOR_OVERHEAD +
           (entry->body.blob ? sizeof(struct blob) + entry->body.blob->size : 0);
}

bool entry_parse_head(const struct entry *object, struct response *response)
{
    struct problem problem;
    return response_parse(response, object->text, true, &problem);
}
