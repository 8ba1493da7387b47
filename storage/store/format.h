/* The structures of docs/internals/format.md, and their checks. No I/O. */
#pragma once

#include "storage/raid/journal.h"
#include "storage/space/entry.h"
#include "storage/store.h"

enum {
    FORMAT_VERSION = 2,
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

/* Index log: the index's entries, and others that have these sizes, which no record has. */

enum {
    ENTRY_FORMAT_1_BAND = 1, /* as the next, but the band is counted from the log's beginning */
    ENTRY_BAND = 2,          /* `position` is a band of the members, and `hash` its stripe ends */
    ENTRY_PADDING = 3,
    ENTRY_SEGMENT = 4, /* this size and the next two: the thirds of a segment's layout */
    SEGMENT_ENTRIES = 3,
    ENTRIES_PER_BLOCK = BLOCK_PAYLOAD / sizeof(struct index_entry),
};

void entries_add_segment(struct entries *entries, const struct segment_layout *layout);

/* Copies an entry's third of a layout into its place. */
void entry_read_segment(const struct index_entry *entry, struct segment_layout *layout);

/* The number of the first entry in the index log's block at this address. */
static inline uint64_t entry_number_at(uint64_t address)
{
    return (address - stream_start(STREAM_INDEX_LOG)) * ENTRIES_PER_BLOCK;
}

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
    uint32_t list_id; /* if not 0, the state file's list of this id has all these doubts */
    uint64_t store_id;
    uint64_t log_tail; /* in rows, if format 1 wrote it; otherwise 0 */
    struct doubts doubts;
};

void doubt_note_seal(struct doubt_note *note);
bool doubt_note_is_valid(const struct doubt_note *note, uint64_t store_id);

/* Root: the state of the whole store at one commit. */

struct member_record {
    uint64_t id;     /* 0 if the slot has no member */
    uint64_t bytes;  /* that it must have */
    uint64_t synced; /* the last commit that it has completed; 0 if it lacks everything */
};

struct root {
    uint32_t check;
    uint32_t is_clean; /* written by store_close: nothing lies beyond the heads */
    uint64_t store_id;
    uint64_t lineage;  /* changes whenever the store starts again from empty */
    uint64_t sequence; /* of the root, which one commit may write several times */
    uint64_t commit;
    uint64_t heads[STREAM_COUNT]; /* addresses */
    uint64_t first_address;       /* of format 1's log, when it was taken over */
    uint64_t index_log_tail;      /* an entry's number */
    uint64_t records;
    struct journal_name journal;
    uint64_t scrubbed_ms; /* by the calendar */
    uint64_t lost_blocks;

    uint64_t rebuilt;
    uint16_t current;     /* a bit for each member that has everything */
    uint16_t rebuilding;  /* a bit for one that has every address before `rebuilt` */
    uint16_t unprotected; /* a bit for each that holds data alone */
    uint16_t epoch_count;
    struct member_record members[STORE_MEMBERS_MAX];
    struct epoch epochs[EPOCHS_MAX];

    uint64_t
        doubts_until; /* index log entries before this one are void if their hash is in doubt */
    struct doubts doubts;

    /* The index log's segments, oldest first. Only those in use are stored. */
    uint64_t segment_count;
    struct segment_layout segments[INDEX_LOG_SEGMENTS_MAX];
};

size_t root_size(const struct root *root);
void root_seal(struct root *root);
bool root_has_right_check(const struct root *root);

/* Whether its numbers are safe to use. */
bool root_is_sound(const struct root *root, const struct label *label);
bool segment_is_sound(const struct segment_layout *layout, const struct root *root,
                      const struct geometry *geometry);

/* State file: what the state directory knows of the store. */

struct state_file {
    struct label label; /* of no member in particular */
    uint32_t check;     /* of the next three fields */
    uint32_t unlisted;  /* a bit for each member that the configuration may not name yet */
    uint64_t lineage;
    uint64_t sequence;
    char paths[STORE_MEMBERS_MAX][MEMBER_PATH_MAX]; /* hints, so they have no check */
    uint64_t member_bytes[STORE_MEMBERS_MAX];       /* 0 where there is none */
    uint32_t member_bytes_check;
    uint32_t unused;
};

/* The hashes themselves follow, from the next block on. */
struct doubt_list_header {
    uint32_t check; /* of the rest */
    uint32_t id;
    uint64_t store_id;
    uint64_t count;
};

enum {
    STATE_FILE_DOUBT_BLOCK = 2,
    STATE_FILE_LIST_BLOCK = 3,
    STATE_FILE_BYTES_MIN = STATE_FILE_LIST_BLOCK * BLOCK_BYTES, /* as format 1 made it */
    DOUBT_LIST_MAX = 512 * 1024,
};

void doubt_list_seal(struct doubt_list_header *header);
bool doubt_list_is_valid(const struct doubt_list_header *header, uint64_t store_id);

void state_file_seal(struct state_file *state_file);

/* Also ends its paths, and fills in what format 1 left out. */
bool state_file_parse(struct state_file *state_file);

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

static_assert(sizeof(struct label) == 96, "formats 1 and 2");
static_assert(sizeof(struct doubt_note) == 2072, "formats 1 and 2");
static_assert(offsetof(struct root, segments) == 4632, "format 2");
static_assert(offsetof(struct state_file, paths) == 120, "formats 1 and 2");
static_assert(sizeof(struct record_header) == 40, "formats 1 and 2");
static_assert(SECTOR_BYTES + sizeof(struct root) <= ROOT_SLOT_BLOCKS * BLOCK_BYTES, "fits a slot");
static_assert(sizeof(struct state_file) <= STATE_FILE_DOUBT_BLOCK * BLOCK_BYTES,
              "ends before the doubts");
static_assert(RECORD_BYTES_MAX < 1 << 21, "fits an entry");
static_assert(RECORD_BYTES_MAX / BLOCK_PAYLOAD + 2 <= RAID_READ_BLOCKS_MAX, "fits one read");
