#include "storage/store/format.h"

#include <string.h>

#include "base/numbers.h"

/* Far beyond any real life, and low enough that no sum overflows. */
#define COUNT_MAX ((uint64_t)1 << 62)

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
        for (as_ours.version = 1; as_ours.version <= FORMAT_VERSION; as_ours.version++)
            if (label->check == label_check(&as_ours))
                return LABEL_NONE;
        return LABEL_NEWER;
    }
    unsigned slots = label->version == 1 ? label->geometry.members : STORE_MEMBERS_MAX;
    bool valid = label->version >= 1 && label->check == label_check(label) &&
                 geometry_is_valid(&label->geometry) && label->slot < slots;
    return valid ? LABEL_VALID : LABEL_NONE;
}

enum {
    THIRD_BYTES = sizeof(struct segment_layout) / SEGMENT_ENTRIES
};

void entries_add_segment(struct entries *entries, const struct segment_layout *layout)
{
    for (size_t third = 0; third < SEGMENT_ENTRIES; third++) {
        struct index_entry entry = {.size = ENTRY_SEGMENT + third};
        memcpy(&entry, (const char *)layout + third * THIRD_BYTES, THIRD_BYTES);
        entries_add(entries, entry);
    }
}

void entry_read_segment(const struct index_entry *entry, struct segment_layout *layout)
{
    memcpy((char *)layout + (size_t)(entry->size - ENTRY_SEGMENT) * THIRD_BYTES, entry,
           THIRD_BYTES);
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
    note->check = CHECK_FROM(note, list_id, offsetof(struct doubt_note, doubts));
}

bool doubt_note_is_valid(const struct doubt_note *note, uint64_t store_id)
{
    return note->store_id == store_id &&
           note->check == CHECK_FROM(note, list_id, offsetof(struct doubt_note, doubts));
}

void doubt_list_seal(struct doubt_list_header *header)
{
    header->check = CHECK_FROM(header, id, sizeof *header);
}

bool doubt_list_is_valid(const struct doubt_list_header *header, uint64_t store_id)
{
    return header->check == CHECK_FROM(header, id, sizeof *header) && header->id != 0 &&
           header->store_id == store_id && header->count <= DOUBT_LIST_MAX;
}

size_t root_size(const struct root *root)
{
    return offsetof(struct root, segments) +
           u64_min(root->segment_count, INDEX_LOG_SEGMENTS_MAX) * sizeof *root->segments;
}

/* The inversion tells it from a root of format 1. */
void root_seal(struct root *root)
{
    root->check = ~CHECK_FROM(root, is_clean, root_size(root));
}

bool root_has_right_check(const struct root *root)
{
    return root->check == ~CHECK_FROM(root, is_clean, root_size(root));
}

bool segment_is_sound(const struct segment_layout *layout, const struct root *root,
                      const struct geometry *geometry)
{
    enum stream stream = stream_of(layout->first_address);
    if (layout->first_address >= stream_start(STREAM_COUNT) || !layout->members ||
        layout->first_band < geometry_first_band(geometry) ||
        layout->first_band > MEMBER_BYTES_MAX ||
        (uint64_t)layout->bands * geometry->band_rows > UINT32_MAX || layout->rows == 0 ||
        layout->rows > layout->bands * geometry->band_rows ||
        segment_end(layout) > root->heads[stream] || layout->queued_at > COUNT_MAX ||
        (layout->queue != stream && !(stream == STREAM_PROBATION && layout->queue == STREAM_MAIN)))
        return false;
    uint64_t end = (layout->first_band + layout->bands) * geometry->band_rows;
    EACH_SLOT (slot, layout->members)
        if (!root->members[slot].id || end > root->members[slot].bytes / BLOCK_BYTES)
            return false;
    return true;
}

static bool has_sound_members(const struct root *root)
{
    uint32_t members = 0;
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++) {
        const struct member_record *member = &root->members[slot];
        if (member->id && (member->bytes < MEMBER_BYTES_MIN || member->bytes > MEMBER_BYTES_MAX))
            return false;
        members |= (uint32_t)(member->id != 0) << slot;
    }
    return members != 0;
}

/* They follow each other up to the stream's head, and none lies on another. */
static bool has_sound_index_log(const struct root *root, const struct geometry *geometry)
{
    uint64_t end = root->heads[STREAM_INDEX_LOG];
    for (size_t i = root->segment_count; i > 0; i--) {
        const struct segment_layout *layout = &root->segments[i - 1];
        if (stream_of(layout->first_address) != STREAM_INDEX_LOG ||
            !segment_is_sound(layout, root, geometry) || segment_end(layout) != end)
            return false;
        for (const struct segment_layout *other = root->segments; other < layout; other++)
            if (other->first_band < layout->first_band + layout->bands &&
                layout->first_band < other->first_band + other->bands)
                return false;
        end = layout->first_address;
    }
    return root->index_log_tail >= entry_number_at(end) &&
           root->index_log_tail <=
               entry_number_at(root->heads[STREAM_INDEX_LOG] + STORE_MEMBERS_MAX);
}

bool root_is_sound(const struct root *root, const struct label *label)
{
    for (enum stream stream = 0; stream < STREAM_COUNT; stream++)
        if (root->heads[stream] - stream_start(stream) > stream_start(1) / 16 * 15)
            return false;
    return root->store_id == label->store_id && root->journal.slot < 2 && root->epoch_count >= 1 &&
           root->epoch_count <= EPOCHS_MAX && root->commit < COUNT_MAX &&
           root->first_address <= root->heads[STREAM_PROBATION] &&
           root->segment_count <= INDEX_LOG_SEGMENTS_MAX && has_sound_members(root) &&
           has_sound_index_log(root, &label->geometry);
}

void state_file_seal(struct state_file *state_file)
{
    label_seal(&state_file->label);
    state_file->check = CHECK_FROM(state_file, unlisted, offsetof(struct state_file, paths));
    state_file->member_bytes_check =
        crc32c(state_file->member_bytes, sizeof state_file->member_bytes);
}

bool state_file_parse(struct state_file *state_file)
{
    const struct geometry *first = &state_file->label.geometry;
    bool has_sizes = state_file->member_bytes_check ==
                     crc32c(state_file->member_bytes, sizeof state_file->member_bytes);
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++) {
        state_file->paths[slot][MEMBER_PATH_MAX - 1] = '\0';
        if (!has_sizes)
            state_file->member_bytes[slot] = slot < first->members ? first->member_bytes : 0;
        state_file->member_bytes[slot] = u64_min(state_file->member_bytes[slot], MEMBER_BYTES_MAX);
    }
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
