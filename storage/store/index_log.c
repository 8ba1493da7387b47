#include "storage/store/index_log.h"

#include <string.h>

#include "base/numbers.h"
#include "storage/raid/repair.h"
#include "storage/store/stripes.h"

enum {
    CHANGES_MIN = 256,
    BANDS_AT_ONCE = 4096,
    BATCH_ENTRIES_MAX = 4096,
};

void changes_add(struct changes *changes, const struct index_entry *entry)
{
    if (changes->count == changes->capacity) {
        size_t capacity = u64_max(2 * changes->capacity, CHANGES_MIN);
        struct index_entry *entries =
            capacity <= CHANGES_MAX ? realloc(changes->entries, capacity * sizeof *entries) : NULL;
        if (!entries) {
            changes->overflowed = true;
            return;
        }
        changes->entries = entries;
        changes->capacity = capacity;
    }
    changes->entries[changes->count++] = *entry;
}

void changes_clear(struct changes *changes)
{
    free(changes->entries);
    *changes = (struct changes){0};
}

uint64_t index_log_capacity(const struct geometry *geometry)
{
    return (uint64_t)(geometry->index_log_bands - 1) * geometry->band_rows *
           entries_per_row(geometry);
}

/* Writing */

/* Moves entries to the root's loose row, up to the end of that row. Returns how many. */
static size_t loosen(struct root *root, uint64_t per_row, const struct index_entry *entries,
                     size_t count)
{
    size_t used = root->index_log_head % per_row;
    count = u64_min(count, per_row - used);
    if (count > 0)
        memcpy(&root->loose[used], entries, count * sizeof *entries);
    root->index_log_head += count;
    return count;
}

static void lay_out_row(const struct raid *raid, const struct root *root, uint8_t *first_block,
                        unsigned height)
{
    for (size_t column = 0; column < raid->columns; column++) {
        uint8_t *block = first_block + column * height * BLOCK_BYTES;
        memset(block, 0, BLOCK_BYTES);
        memcpy(block + BLOCK_HEADER_BYTES, &root->loose[column * ENTRIES_PER_BLOCK],
               ENTRIES_PER_BLOCK * sizeof(struct index_entry));
    }
}

bool index_log_append(struct raid *raid, struct root *root, const struct index_entry *entries,
                      size_t count)
{
    uint64_t per_row = entries_per_row(&raid->geometry);
    uint64_t end_row = (root->index_log_head + count) / per_row;
    size_t done = 0;
    for (uint64_t row; (row = root->index_log_head / per_row) < end_row;) {
        unsigned height = u64_min(end_row - row, raid_rows_left_in_band(raid, row));
        struct disk_job *job = raid_stripe_job_new(raid);
        if (!job)
            return false;
        for (size_t i = 0; i < height; i++) {
            done += loosen(root, per_row, entries + done, count - done);
            lay_out_row(raid, root, job->buffer + i * BLOCK_BYTES, height);
        }
        raid_write_stripe(raid, RING_INDEX_LOG, row, height, false, job);
        diskq_wait(raid->queue, job);
        disk_job_free(job);
    }
    if (done < count)
        loosen(root, per_row, entries + done, count - done);
    root->index_log_tail = u64_max(root->index_log_tail, raid_tail(raid, RING_INDEX_LOG) * per_row);
    return true;
}

/* A bit for each of the band's rows that lies before `head`, of which there is at least one. */
static uint64_t rows_before(const struct raid *raid, uint64_t band, uint64_t head)
{
    unsigned band_rows = raid->geometry.band_rows;
    return UINT64_MAX >> (64 - u64_min(band_rows, head - band * band_rows));
}

bool index_log_append_bands(struct raid *raid, struct root *root, uint64_t first_row)
{
    unsigned band_rows = raid->geometry.band_rows;
    first_row = u64_max(first_row, root->log_tail);
    uint64_t end = first_row < root->log_head ? u64_divide_up(root->log_head, band_rows) : 0;
    struct changes bands = {0};
    bool appended = true;
    for (uint64_t band = first_row / band_rows; appended && band < end;) {
        for (bands.count = 0; band < end && bands.count < BANDS_AT_ONCE; band++) {
            uint64_t ends = *raid_stripe_ends(raid, band) & rows_before(raid, band, root->log_head);
            /* Otherwise they may be the next lap's already. */
            if (raid_tail(raid, RING_LOG) / band_rows <= band)
                changes_add(&bands, &(struct index_entry){ends, band, .size = ENTRY_BAND});
        }
        appended = !bands.overflowed && index_log_append(raid, root, bands.entries, bands.count);
    }
    changes_clear(&bands);
    return appended;
}

/* Loading */

struct replay {
    struct raid *raid;
    struct root *root;
    struct index *index;
    uint64_t tail, head; /* positions in the log */

    /* Entries are gathered by shard, since a large index is slow to visit at random. */
    struct index_entry *batches;
    size_t batch_size, batched[INDEX_SHARDS];
};

static bool apply_batch(struct replay *replay, unsigned shard)
{
    size_t count = replay->batched[shard];
    replay->batched[shard] = 0;
    return index_apply(replay->index, &replay->batches[shard * replay->batch_size], count);
}

static bool add_to_batch(struct replay *replay, struct index_entry entry)
{
    unsigned shard = index_shard_number(entry.hash);
    replay->batches[shard * replay->batch_size + replay->batched[shard]++] = entry;
    return replay->batched[shard] < replay->batch_size || apply_batch(replay, shard);
}

static void replay_band(const struct replay *replay, const struct index_entry *entry)
{
    unsigned band_rows = replay->raid->geometry.band_rows;
    uint64_t band = entry->position, head = replay->root->log_head;
    if (band >= replay->root->log_tail / band_rows && band < u64_divide_up(head, band_rows))
        *raid_stripe_ends(replay->raid, band) = entry->hash & rows_before(replay->raid, band, head);
}

static bool names_a_record(const struct replay *replay, const struct index_entry *entry)
{
    return entry->size >= sizeof(struct record_header) && entry->size <= RECORD_BYTES_MAX &&
           entry->position < replay->head && entry->position + entry->size <= replay->head;
}

static bool replay_entry(struct replay *replay, uint64_t number, const struct index_entry *entry)
{
    const struct root *root = replay->root;
    if (entry->size == ENTRY_BAND) {
        replay_band(replay, entry);
        return true;
    }
    if (number < root->doubts_until && doubts_contain(&root->doubts, entry->hash))
        return true;
    if (!names_a_record(replay, entry))
        return add_to_batch(replay, (struct index_entry){entry->hash, .size = ENTRY_REMOVED});
    /* If it has been overwritten, so has any earlier record of its key. */
    return entry->position < replay->tail || add_to_batch(replay, *entry);
}

/* `first` is the number of the first entry. */
static bool replay_entries(struct replay *replay, uint64_t first, const struct index_entry *entries,
                           size_t count)
{
    for (size_t i = u64_excess(replay->root->index_log_tail, first); i < count; i++)
        if (!replay_entry(replay, first + i, &entries[i]))
            return false;
    return true;
}

static bool replay_rows(struct replay *replay, const struct repaired_rows *rows)
{
    for (uint64_t row = rows->first; row < rows->first + rows->count; row++) {
        for (unsigned column = 0; column < replay->raid->columns; column++) {
            uint64_t first = (row * replay->raid->columns + column) * ENTRIES_PER_BLOCK;
            const uint8_t *block = repaired_block(rows, row, column);
            if (block) {
                const void *entries = block + BLOCK_HEADER_BYTES;
                if (!replay_entries(replay, first, entries, ENTRIES_PER_BLOCK))
                    return false;
            } else if (first + ENTRIES_PER_BLOCK > replay->root->index_log_tail) {
                /* It may have held the removal of any record so far. */
                index_clear(replay->index);
                memset(replay->batched, 0, sizeof replay->batched);
                replay->root->index_log_tail = first + ENTRIES_PER_BLOCK;
            }
        }
    }
    return true;
}

/* Only bands whose stripe ends are all known can be read, and only up from the last unknown one. */
static void drop_unknown_bands(struct raid *raid, struct root *root)
{
    unsigned band_rows = raid->geometry.band_rows;
    uint64_t end = root->log_head;
    while (end > root->log_tail &&
           *raid_stripe_ends(raid, (end - 1) / band_rows) >> (end - 1) % band_rows & 1)
        end = (end - 1) / band_rows * band_rows;
    root->log_tail = u64_max(root->log_tail, end);

    unsigned rows = root->log_head % band_rows; /* the next stripe must know where it begins */
    if (rows > 0)
        *raid_stripe_ends(raid, root->log_head / band_rows) |= (uint64_t)1 << (rows - 1);
}

static bool replay_all(struct replay *replay)
{
    const struct root *root = replay->root;
    uint64_t per_row = entries_per_row(&replay->raid->geometry);
    uint64_t end = root->index_log_head / per_row;
    struct repaired_rows rows = {.ring = RING_INDEX_LOG, .first = root->index_log_tail / per_row};
    bool done = true;
    for (; done && rows.first < end; rows.first += rows.count) {
        rows.count = u64_min(end - rows.first, raid_rows_left_in_band(replay->raid, rows.first));
        done = raid_repair(replay->raid, &rows, REPAIR_FOR_READER) && replay_rows(replay, &rows);
        repaired_rows_free(&rows);
    }
    done =
        done && replay_entries(replay, end * per_row, root->loose, root->index_log_head % per_row);
    for (unsigned shard = 0; done && shard < INDEX_SHARDS; shard++)
        done = apply_batch(replay, shard);
    return done;
}

bool index_log_load(struct raid *raid, struct root *root, struct index *index, bool *damaged)
{
    uint64_t tail = root->index_log_tail, count = root->index_log_head - tail;
    struct replay replay = {
        .raid = raid,
        .root = root,
        .index = index,
        .tail = row_position(raid, root->log_tail),
        .head = row_position(raid, root->log_head),
        .batch_size = u64_min(count / INDEX_SHARDS + 1, BATCH_ENTRIES_MAX),
    };
    index_reserve(index, u64_min(root->records, count));
    replay.batches = malloc(INDEX_SHARDS * replay.batch_size * sizeof(struct index_entry));
    bool loaded = replay.batches && replay_all(&replay);
    free(replay.batches);
    drop_unknown_bands(raid, root);
    *damaged = root->index_log_tail != tail;
    return loaded;
}
