#include "storage/store/format.h"

#include <string.h>

#include "base/numbers.h"

/* Far beyond any real life, and low enough that no position overflows. */
#define ROWS_MAX ((uint64_t)1 << 46)

static const char magic[16] = "wisecache store\n";

/* The check of a structure's bytes from `field` up to `end`. */
#define CHECK_FROM(pointer, field, end)                                                            \
    crc32c(&(pointer)->field, (end) - ((const char *)&(pointer)->field - (const char *)(pointer)))

static uint32_t label_check(const struct label *label)
{
    struct label copy = *label;
    copy.check = 0;
    return crc32c(&copy, sizeof copy);
}

void label_seal(struct label *label)
{
    memcpy(label->magic, magic, sizeof magic);
    label->version = FORMAT_VERSION;
    label->check = label_check(label);
}

enum label_verdict label_judge(const struct label *label)
{
    if (memcmp(label->magic, magic, sizeof magic) != 0)
        return LABEL_NONE;
    if (label->version > FORMAT_VERSION) {
        struct label as_ours = *label; /* unless it is one of ours with a rotten version */
        as_ours.version = FORMAT_VERSION;
        return label->check == label_check(&as_ours) ? LABEL_NONE : LABEL_NEWER;
    }
    bool valid = label->version == FORMAT_VERSION && label->check == label_check(label) &&
                 geometry_is_valid(&label->geometry) && label->slot < label->geometry.members;
    return valid ? LABEL_VALID : LABEL_NONE;
}

bool doubts_add(struct doubts *doubts, uint64_t hash)
{
    bool is_new = !doubts_contain(doubts, hash);
    unsigned bit = hash >> (64 - DOUBT_BITS);
    doubts->bits[bit / 8] |= 1U << bit % 8;
    return is_new;
}

void doubts_merge(struct doubts *doubts, const struct doubts *more)
{
    for (size_t i = 0; i < sizeof doubts->bits; i++)
        doubts->bits[i] |= more->bits[i];
}

void doubt_note_seal(struct doubt_note *note)
{
    note->check = CHECK_FROM(note, unused, offsetof(struct doubt_note, doubts));
}

bool doubt_note_is_valid(const struct doubt_note *note, uint64_t store_id)
{
    return note->store_id == store_id &&
           note->check == CHECK_FROM(note, unused, offsetof(struct doubt_note, doubts));
}

size_t root_size(const struct root *root, const struct geometry *geometry)
{
    size_t loose = root->index_log_head % entries_per_row(geometry);
    return offsetof(struct root, loose) + loose * sizeof(struct index_entry);
}

void root_seal(struct root *root, const struct geometry *geometry)
{
    root->check = CHECK_FROM(root, is_clean, root_size(root, geometry));
}

/* Whether rows from `tail` to `head` can be in a ring at once. */
static bool fits_ring(uint64_t tail, uint64_t head, uint64_t bands, unsigned band_rows)
{
    return tail <= head && head < ROWS_MAX &&
           u64_divide_up(head, band_rows) - tail / band_rows <= bands;
}

bool root_is_valid(const struct root *root, const struct label *label)
{
    const struct geometry *geometry = &label->geometry;
    uint64_t per_row = entries_per_row(geometry);
    return root->check == CHECK_FROM(root, is_clean, root_size(root, geometry)) &&
           root->store_id == label->store_id && root->journal.slot < 2 && root->epoch_count >= 1 &&
           root->epoch_count <= EPOCHS_MAX && root->index_log_tail <= root->index_log_head &&
           fits_ring(root->log_tail, root->log_head, geometry->log_bands, geometry->band_rows) &&
           fits_ring(root->index_log_tail / per_row, root->index_log_head / per_row,
                     geometry->index_log_bands, geometry->band_rows);
}

void state_file_seal(struct state_file *state_file)
{
    label_seal(&state_file->label);
    state_file->check = CHECK_FROM(state_file, unlisted, offsetof(struct state_file, paths));
    state_file->lost_blocks_check = crc32c(&state_file->lost_blocks, sizeof(uint64_t));
}

uint64_t state_file_lost_blocks(const struct state_file *state_file)
{
    uint32_t check = crc32c(&state_file->lost_blocks, sizeof(uint64_t));
    return check == state_file->lost_blocks_check ? state_file->lost_blocks : 0;
}

bool state_file_is_valid(const struct state_file *state_file)
{
    return label_judge(&state_file->label) == LABEL_VALID &&
           state_file->check ==
               CHECK_FROM(state_file, unlisted, offsetof(struct state_file, paths));
}

static uint32_t head_check(const struct record_header *header, const void *head)
{
    uint32_t of_head = header->head_size ? crc32c(head, header->head_size) : 0;
    return crc32c(header, offsetof(struct record_header, check)) + of_head;
}

struct record_header record_header_for(const struct store_record *record, uint64_t hash)
{
    size_t head = record->head.size;
    struct record_header header = {
        .hash = hash,
        .tag = record->tag,
        .key_size = record->key.size,
        .body_size = record->body.size,
        .head_room = head ? head + head / HEAD_SLACK_DIVISOR + HEAD_SLACK_MIN : 0,
    };
    record_header_set_head(&header, record->head, 0);
    return header;
}

uint64_t record_header_span(const struct record_header *header)
{
    return sizeof *header + (uint64_t)header->head_room + header->key_size + header->body_size;
}

void record_header_set_head(struct record_header *header, struct store_bytes head,
                            unsigned generation)
{
    header->head_size = head.size;
    header->generation = generation;
    header->check = head_check(header, head.data);
}

bool record_parse(const void *bytes, struct index_entry entry, struct store_record *record)
{
    struct record_header header;
    memcpy(&header, bytes, sizeof header);
    if (header.hash != entry.hash || record_header_span(&header) != entry.size ||
        header.head_size > header.head_room)
        return false;
    const char *head = (const char *)bytes + sizeof header, *key = head + header.head_room;
    *record = (struct store_record){
        .key = {key, header.key_size},
        .tag = header.tag,
        .head = {head, header.head_size},
        .body = {key + header.key_size, header.body_size},
    };
    return true;
}

bool record_has_current_head(const void *bytes, struct index_entry entry)
{
    struct record_header header;
    memcpy(&header, bytes, sizeof header);
    return header.generation == entry.generation &&
           header.check == head_check(&header, (const char *)bytes + sizeof header);
}
