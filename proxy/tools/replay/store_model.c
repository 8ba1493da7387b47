#include "proxy/tools/replay/store_model.h"

#include "base/numbers.h"

enum {
    SLICE_BYTES = STORE_BODY_MAX,
    HEAD_BYTES = 500, /* with the key and the record's header */
    SLICE_HEADER_BYTES = 57,
    SIZING_TRIES = 4,
};

struct store_model *store_model_new(const uint64_t member_bytes[STORE_MEMBERS_MAX])
{
    struct store_model *model = calloc(1, sizeof *model);
    if (!model)
        return NULL;
    unsigned members = 0;
    uint64_t smallest = UINT64_MAX;
    for (; members < STORE_MEMBERS_MAX && member_bytes[members] > 0; members++)
        smallest = u64_min(smallest, member_bytes[members]);
    struct geometry geometry = geometry_choose(members, smallest);
    struct space *space = &model->space;
    index_init(&model->index);
    space_init(space);
    space_reset(space, &geometry);
    space->next_commit = 1;
    space_want_members(space, member_bytes);
    if (!space_fit(space) || !space_open(space, STREAM_INDEX_LOG, 1)) {
        store_model_free(model);
        return NULL;
    }
    eviction_init(&model->eviction, space, &model->index);
    return model;
}

/* The store takes some space for itself, so each try adds what the last one lacked. */
struct store_model *store_model_new_sized(unsigned members, uint64_t bytes)
{
    uint64_t columns = columns_of((1U << members) - 1), member_bytes[STORE_MEMBERS_MAX] = {0};
    struct store_model *model = NULL;
    for (int tries = 0; tries < SIZING_TRIES; tries++) {
        uint64_t lacking = u64_excess(bytes, model ? eviction_capacity(&model->space) : 0);
        for (unsigned slot = 0; slot < members; slot++)
            member_bytes[slot] += u64_divide_up(lacking, columns * BLOCK_PAYLOAD) * BLOCK_BYTES;
        store_model_free(model);
        if (!(model = store_model_new(member_bytes)))
            break;
    }
    return model;
}

void store_model_free(struct store_model *model)
{
    if (!model)
        return;
    entries_clear(&model->turn.survivors);
    entries_clear(&model->held);
    manifest_clear(&model->manifest);
    ghosts_destroy(&model->eviction.ghosts);
    space_destroy(&model->space);
    index_destroy(&model->index);
    free(model);
}

/* Writing */

static void write_full_bands(struct store_model *model, enum stream stream)
{
    struct space *space = &model->space;
    for (const struct segment *open; (open = space_find(space, space->heads[stream]));) {
        uint64_t band =
            (uint64_t)space->band_rows * columns_of(open->layout.members) * BLOCK_PAYLOAD;
        if (model->fill[stream] < band)
            return;
        model->fill[stream] -= band;
        space_write_rows(space, stream, space->band_rows);
    }
}

static bool append(struct store_model *model, enum stream stream, struct index_entry entry)
{
    struct space *space = &model->space;
    struct index_entry old;
    if (!space_open(space, stream, model->fill[stream] + entry.size))
        return false;
    entry.position = space->heads[stream] * BLOCK_PAYLOAD + model->fill[stream];
    model->fill[stream] += entry.size;
    if (index_set(&model->index, entry, &old)) {
        space_add_record(space, entry);
        space_remove_record(space, old);
    }
    write_full_bands(model, stream);
    return true;
}

/* Every change is durable at once. */
static void reclaim(struct store_model *model)
{
    struct eviction *eviction = &model->eviction;
    struct manifest *manifest = &model->manifest;
    struct eviction_turn *turn = &model->turn;
    for (struct segment *next; (next = eviction_next(eviction));) {
        if (!manifest_has(manifest, next)) {
            if (!manifest_plan(manifest, eviction, next, model->space.next_commit))
                return;
            manifest_sweep(manifest, &model->index);
            for (size_t i = 0; i < manifest->entries.count; i++)
                manifest_evict(manifest, eviction, i);
        }
        if (eviction_judge(eviction, manifest, next, turn) != FATE_GOES)
            continue;
        for (size_t i = 0; i < turn->survivors.count; i++)
            if (append(model, turn->stream, turn->survivors.items[i]))
                model->copied_bytes += turn->survivors.items[i].size;
        eviction_end_turn(eviction, turn, true);
    }
}

static void put(struct store_model *model, struct index_entry entry, uint64_t parent)
{
    struct eviction *eviction = &model->eviction;
    enum stream stream = eviction_choose_stream(eviction, entry.hash, parent, entry.size);
    if (space_ready(&model->space) < entry.size) {
        eviction->shortfall = entry.size;
        reclaim(model);
    }
    eviction_note_demand(eviction);
    if (append(model, stream, entry))
        model->stored_bytes += entry.size;
    eviction_note_put(eviction, entry.size);
}

/* Holding: as in the server, a large object is not evicted while it is being fetched. */

static void hold(struct store_model *model, uint64_t hash)
{
    struct space *space = &model->space;
    struct index_entry entry = index_find(&model->index, hash, false);
    if (!space_has(space, entry) || space->held_bytes > space->capacity / 2)
        return;
    size_t before = model->held.count;
    entries_add(&model->held, entry);
    if (model->held.count > before)
        for (struct segment *segment = NULL; (segment = space_next_of(space, entry, segment));)
            space_hold(space, segment);
}

static void release_all(struct store_model *model)
{
    struct space *space = &model->space;
    while (model->held.count > 0) {
        struct index_entry entry = model->held.items[--model->held.count];
        for (struct segment *segment = NULL; (segment = space_next_of(space, entry, segment));)
            space_release(space, segment);
    }
    eviction_retry(&model->eviction);
}

/* Objects */

/* SplitMix64's finaliser. */
static uint64_t hash_of(uint64_t object, uint64_t record)
{
    uint64_t hash = object * 0x9E3779B97F4A7C15 + record * 0xD1B54A32D192ED03 + 1;
    hash = (hash ^ hash >> 30) * 0xBF58476D1CE4E5B9;
    hash = (hash ^ hash >> 27) * 0x94D049BB133111EB;
    return hash ^ hash >> 31;
}

static uint64_t own_hash(uint64_t object)
{
    return hash_of(object, 0);
}

/* As in the server, a slice belongs to one version. Here the head's generation stands for that. */
static uint64_t slice_hash(struct index_entry head, uint64_t slice)
{
    return hash_of(head.hash, (slice + 1) << GENERATION_BITS | head.generation);
}

static uint64_t slices_of(uint64_t size)
{
    return size > SLICE_BYTES ? u64_divide_up(size, SLICE_BYTES) : 0;
}

static bool hit(struct store_model *model, uint64_t hash, struct index_entry *entry)
{
    *entry = index_find(&model->index, hash, true);
    if (!space_has(&model->space, *entry))
        return false;
    if (entry->hits == 0)
        eviction_reprieve(&model->eviction, *entry);
    return true;
}

void store_model_touch(struct store_model *model, uint64_t object, uint64_t size)
{
    struct index_entry head, part;
    if (hit(model, own_hash(object), &head))
        for (uint64_t slice = 0; slice < slices_of(size); slice++)
            hit(model, slice_hash(head, slice), &part);
}

void store_model_remove(struct store_model *model, uint64_t object, uint64_t size)
{
    struct index_entry head = index_remove(&model->index, own_hash(object));
    if (head.size == ENTRY_REMOVED)
        return;
    space_remove_record(&model->space, head);
    eviction_note_removal(&model->eviction, head);
    for (uint64_t slice = 0; slice < slices_of(size); slice++)
        space_remove_record(&model->space, index_remove(&model->index, slice_hash(head, slice)));
}

static uint64_t request_slices(struct store_model *model, struct index_entry head, uint64_t size)
{
    uint64_t found = 0;
    hold(model, head.hash);
    for (uint64_t slice = 0; slice < slices_of(size); slice++) {
        uint64_t hash = slice_hash(head, slice);
        uint64_t bytes = u64_min(size - slice * SLICE_BYTES, SLICE_BYTES);
        struct index_entry part;
        if (hit(model, hash, &part))
            found += bytes;
        else
            put(model, (struct index_entry){hash, .size = SLICE_HEADER_BYTES + bytes}, head.hash);
        hold(model, hash);
        reclaim(model);
    }
    release_all(model);
    return found;
}

uint64_t store_model_request(struct store_model *model, uint64_t object, uint64_t size)
{
    if (size > eviction_capacity(&model->space) / 4 * 3)
        return 0;
    struct index_entry head;
    bool has_parts = slices_of(size) > 0, is_hit = hit(model, own_hash(object), &head);
    if (!is_hit) {
        head = (struct index_entry){
            .hash = own_hash(object),
            .has_parts = has_parts,
            .size = HEAD_BYTES + (has_parts ? 0 : size),
            .generation = model->versions++,
        };
        put(model, head, 0);
    }
    if (has_parts)
        return request_slices(model, head, size);
    reclaim(model);
    return is_hit ? size : 0;
}
