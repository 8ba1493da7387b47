#include "storage/store/format_1.h"

#include <string.h>

#include "base/numbers.h"
#include "storage/space/space.h"

enum {
    OLD_EPOCHS_MAX = 48,
    INDEX_LOG_PIECES = 64,
};

#define ROWS_MAX ((uint64_t)1 << 43)

struct format_1_root {
    uint32_t check, is_clean;
    uint64_t store_id, lineage, sequence;
    uint64_t log_tail, log_head;             /* rows */
    uint64_t index_log_tail, index_log_head; /* entries */
    uint64_t records;
    struct journal_name journal;
    uint64_t scrubbed_ms;
    uint32_t current, rebuilding;
    uint64_t rebuilt[2];
    uint64_t member_ids[STORE_MEMBERS_MAX];
    uint64_t epoch_count;
    struct {
        uint64_t index_log_row, log_row;
        uint32_t id, unused;
    } epochs[OLD_EPOCHS_MAX];
    uint64_t doubts_until;
    struct doubts doubts;
    struct index_entry loose[]; /* the index log's entries after its last whole row */
};

static_assert(sizeof(struct format_1_root) == 3464, "format 1");

/* The rows in use of one ring. A row lies at its number modulo the ring's rows. */
struct format_1_ring {
    enum stream stream;
    uint64_t first_band, bands, piece_bands;
    uint64_t tail, head;
};

static uint64_t entries_per_row(const struct geometry *geometry)
{
    return (uint64_t)format_1_columns(geometry) * ENTRIES_PER_BLOCK;
}

static struct format_1_ring index_log_of(const struct format_1_root *old,
                                         const struct geometry *geometry)
{
    return (struct format_1_ring){
        STREAM_INDEX_LOG,
        geometry_first_band(geometry),
        geometry->index_log_bands,
        u64_divide_up(geometry->index_log_bands, INDEX_LOG_PIECES),
        old->index_log_tail / entries_per_row(geometry),
        old->index_log_head / entries_per_row(geometry),
    };
}

static struct format_1_ring log_of(const struct format_1_root *old, const struct geometry *geometry)
{
    return (struct format_1_ring){
        STREAM_PROBATION,
        geometry_first_band(geometry) + geometry->index_log_bands,
        geometry->log_bands,
        space_bands_for(geometry->member_bytes / BLOCK_BYTES / geometry->band_rows),
        old->log_tail,
        old->log_head,
    };
}

static bool is_sound(struct format_1_ring ring, unsigned band_rows)
{
    return ring.bands > 0 && ring.tail <= ring.head && ring.head < ROWS_MAX &&
           u64_divide_up(ring.head, band_rows) - ring.tail / band_rows <= ring.bands;
}

/* Cuts the next segment off the ring's tail. Returns false if no row is left. */
static bool cut_segment(struct format_1_ring *ring, const struct format_1_root *old,
                        const struct geometry *geometry, struct segment_layout *layout)
{
    uint64_t band = ring->tail / geometry->band_rows, row = band * geometry->band_rows;
    if (ring->tail >= ring->head || geometry->members == 0)
        return false;
    uint64_t bands = u64_min(u64_min(ring->piece_bands, ring->bands - band % ring->bands),
                             u64_divide_up(ring->head - row, geometry->band_rows));
    *layout = (struct segment_layout){
        .first_address = stream_start(ring->stream) + row * format_1_columns(geometry),
        .first_band = ring->first_band + band % ring->bands,
        .written_at = old->sequence + (old->journal.id != 0),
        .queued_at = band,
        .bands = bands,
        .rows = u64_min(bands * geometry->band_rows, ring->head - row),
        .members = (1U << geometry->members) - 1,
        .rotation = band % geometry->members,
        .queue = ring->stream,
    };
    ring->tail = row + layout->rows;
    return true;
}

static void translate(const struct format_1_root *old, const struct geometry *geometry,
                      struct root *root)
{
    uint64_t columns = format_1_columns(geometry), index_log = stream_start(STREAM_INDEX_LOG);
    struct format_1_ring ring = index_log_of(old, geometry);
    *root = (struct root){
        .is_clean = old->is_clean,
        .store_id = old->store_id,
        .lineage = old->lineage,
        .sequence = old->sequence,
        .commit = old->sequence,
        .heads = {old->log_head * columns, stream_start(STREAM_MAIN),
                  index_log + ring.head * columns},
        .first_address = old->log_tail * columns,
        .index_log_tail = old->index_log_tail,
        .records = old->records,
        .journal = old->journal,
        .scrubbed_ms = old->scrubbed_ms,
        .current = old->current,
        .unprotected = geometry->members == 1,
        .epoch_count = old->epoch_count,
        .doubts_until = old->doubts_until,
        .doubts = old->doubts,
    };
    for (unsigned slot = 0; slot < geometry->members; slot++)
        root->members[slot] = (struct member_record){old->member_ids[slot], geometry->member_bytes,
                                                     old->current >> slot & 1 ? old->sequence : 0};
    for (size_t i = 0; i < old->epoch_count; i++)
        root->epochs[i] =
            (struct epoch){{old->epochs[i].log_row * columns, stream_start(STREAM_MAIN),
                            index_log + old->epochs[i].index_log_row * columns},
                           .id = old->epochs[i].id};
    while (cut_segment(&ring, old, geometry, &root->segments[root->segment_count]))
        root->segment_count++;
}

size_t format_1_read_root(const void *bytes, const struct label *label, struct root *root)
{
    const struct format_1_root *old = bytes;
    const struct geometry *geometry = &label->geometry;
    size_t size =
        sizeof *old + old->index_log_head % entries_per_row(geometry) * sizeof *old->loose;
    if (old->check != crc32c(&old->is_clean, size - sizeof old->check) ||
        old->epoch_count > OLD_EPOCHS_MAX || old->index_log_tail > old->index_log_head ||
        !is_sound(log_of(old, geometry), geometry->band_rows) ||
        !is_sound(index_log_of(old, geometry), geometry->band_rows))
        return 0;
    translate(old, geometry, root);
    return size;
}

void format_1_add_entries(const void *bytes, const struct geometry *geometry,
                          struct entries *entries)
{
    const struct format_1_root *old = bytes;
    for (size_t i = 0; i < old->index_log_head % entries_per_row(geometry); i++)
        entries_add(entries, old->loose[i]);
    struct segment_layout layout;
    for (struct format_1_ring log = log_of(old, geometry);
         cut_segment(&log, old, geometry, &layout);)
        entries_add_segment(entries, &layout);
}

uint64_t format_1_log_band(const struct geometry *geometry, uint64_t band)
{
    return geometry->log_bands == 0 ? 0
                                    : geometry_first_band(geometry) + geometry->index_log_bands +
                                          band % geometry->log_bands;
}
