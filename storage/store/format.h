/* The structures of docs/internals/format.md, and their checks. No I/O. */
#pragma once

#include "storage/raid/journal.h"
#include "storage/store.h"

enum {
    FORMAT_VERSION = 1,
    SECTOR_BYTES = 512, /* a crash is taken to leave each sector either old or new */
    HASH_KEY_BYTES = 16,
    MEMBER_PATH_MAX = 256,
};

/* Label: who a member is. */

struct label {
    char magic[16];
    uint32_t version;
    uint32_t check;
    uint64_t store_id;
    uint8_t hash_key[HASH_KEY_BYTES];
    struct geometry geometry;
    uint64_t member_id;
    uint32_t slot;
    uint32_t unused;
};

enum label_verdict {
    LABEL_NONE,
    LABEL_NEWER,
    LABEL_VALID,
};

void label_seal(struct label *label);
enum label_verdict label_judge(const struct label *label);

/* Entry: where a record is. The index holds entries, and the index log is a history of them. */

enum {
    ENTRY_REMOVED = 0, /* sizes that no record has */
    ENTRY_BAND = 1,    /* `position` is a band of the log, and `hash` its stripe ends */
    GENERATION_BITS = 10,
};

struct __attribute__((packed, aligned(4))) index_entry {
    uint64_t hash;
    uint64_t position;
    uint32_t size : 21;
    uint32_t generation : GENERATION_BITS; /* of the head */
    uint32_t was_hit : 1;
};

enum {
    ENTRIES_PER_BLOCK = BLOCK_PAYLOAD / sizeof(struct index_entry)
};

/* Doubts: a set of hashes that never fills up, at the price of including some by mistake. */

enum {
    DOUBT_BITS = 14
};

struct doubts {
    uint8_t bits[(1 << DOUBT_BITS) / 8];
};

/* Returns whether the set has grown. */
bool doubts_add(struct doubts *doubts, uint64_t hash);
void doubts_merge(struct doubts *doubts, const struct doubts *more);

static inline bool doubts_contain(const struct doubts *doubts, uint64_t hash)
{
    unsigned bit = hash >> (64 - DOUBT_BITS);
    return doubts->bits[bit / 8] >> bit % 8 & 1;
}

/* What a failed array could not record. The bits have no check: a torn write keeps the old ones. */
struct doubt_note {
    uint32_t check;
    uint32_t unused;
    uint64_t store_id;
    uint64_t log_tail;
    struct doubts doubts;
};

void doubt_note_seal(struct doubt_note *note);
bool doubt_note_is_valid(const struct doubt_note *note, uint64_t store_id);

/* Root: the state of the whole store at one commit. */

struct root {
    uint32_t check;
    uint32_t is_clean; /* written by store_close: nothing lies beyond the heads */
    uint64_t store_id;
    uint64_t lineage; /* changes whenever the store starts again from empty */
    uint64_t sequence;
    uint64_t log_tail, log_head;             /* rows */
    uint64_t index_log_tail, index_log_head; /* entries */
    uint64_t records;
    struct journal_name journal;
    uint64_t scrubbed_ms; /* by the calendar */

    uint32_t current;    /* a bit for each member that has everything */
    uint32_t rebuilding; /* a bit for one that has every row before `rebuilt` */
    uint64_t rebuilt[RING_COUNT];
    uint64_t member_ids[STORE_MEMBERS_MAX];

    uint64_t epoch_count;
    struct epoch epochs[EPOCHS_MAX];

    uint64_t
        doubts_until; /* index log entries before this one are void if their hash is in doubt */
    struct doubts doubts;

    /* The end of the index log, which does not fill a row yet. Only the part in use is stored. */
    struct index_entry loose[(STORE_MEMBERS_MAX - 1) * ENTRIES_PER_BLOCK];
};

static inline uint64_t entries_per_row(const struct geometry *geometry)
{
    return (uint64_t)geometry_columns(geometry) * ENTRIES_PER_BLOCK;
}

size_t root_size(const struct root *root, const struct geometry *geometry);
void root_seal(struct root *root, const struct geometry *geometry);
bool root_is_valid(const struct root *root, const struct label *label);

/* State file: the file in the state directory. */

struct state_file {
    struct label label; /* of no member in particular */
    uint32_t check;     /* of the next three fields */
    uint32_t unlisted;  /* a bit for each member that the configuration may not name yet */
    uint64_t lineage;
    uint64_t sequence;
    char paths[STORE_MEMBERS_MAX][MEMBER_PATH_MAX]; /* hints, so they have no check */
    uint64_t lost_blocks;
    uint32_t lost_blocks_check;
    uint32_t unused;
};

enum {
    STATE_FILE_DOUBT_BLOCK = 2,
    STATE_FILE_BYTES = (STATE_FILE_DOUBT_BLOCK + 1) * BLOCK_BYTES,
};

void state_file_seal(struct state_file *state_file);
bool state_file_is_valid(const struct state_file *state_file);
/* 0 if the count is damaged or was never written. */
uint64_t state_file_lost_blocks(const struct state_file *state_file);

/* Record: this header, room for the head, the key and the body, with no padding. */

struct record_header {
    uint64_t hash;
    uint64_t tag;
    uint32_t key_size, body_size, head_room;
    uint32_t head_size, generation;
    uint32_t check; /* of the fields above and the head, which may lie in several blocks */
};

enum {
    HEAD_SLACK_MIN = 64,
    HEAD_SLACK_DIVISOR = 16,
    RECORD_BYTES_MAX = sizeof(struct record_header) + STORE_KEY_MAX + STORE_BODY_MAX +
                       STORE_HEAD_MAX + STORE_HEAD_MAX / HEAD_SLACK_DIVISOR + HEAD_SLACK_MIN,
};

struct record_header record_header_for(const struct store_record *record, uint64_t hash);
uint64_t record_header_span(const struct record_header *header);
void record_header_set_head(struct record_header *header, struct store_bytes head,
                            unsigned generation);

/* Points `record` into the `entry.size` bytes. Returns false if they aren't that entry's. */
bool record_parse(const void *bytes, struct index_entry entry, struct store_record *record);

/* Whether a parsed record's head is the one that the entry expects, and whole. */
bool record_has_current_head(const void *bytes, struct index_entry entry);

static_assert(sizeof(struct label) == 96, "format 1");
static_assert(sizeof(struct index_entry) == 20, "format 1");
static_assert(sizeof(struct doubt_note) == 2072, "format 1");
static_assert(offsetof(struct root, loose) == 3464, "format 1");
static_assert(offsetof(struct state_file, paths) == 120, "format 1");
static_assert(sizeof(struct record_header) == 40, "format 1");
static_assert(SECTOR_BYTES + sizeof(struct root) <= ROOT_SLOT_BLOCKS * BLOCK_BYTES, "fits a slot");
static_assert(sizeof(struct state_file) <= STATE_FILE_DOUBT_BLOCK * BLOCK_BYTES,
              "ends before the doubts");
static_assert(RECORD_BYTES_MAX < 1 << 21, "fits an entry");
static_assert(RECORD_BYTES_MAX / BLOCK_PAYLOAD + 2 <= RAID_READ_BLOCKS_MAX, "fits one read");
