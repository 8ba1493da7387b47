#include "proxy/cache/fill/slicer.h"

#include "proxy/cache/objects/pins.h"
#include "proxy/cache/objects/slice_sums.h"
#include "proxy/log/counters.h"
#include "proxy/log/log.h"

enum {
    UNSIZED_FIRST = 16 * 1024,
    UNSIZED_GROWTH = 8,
    SMALL_BODY_MAX = 256 * 1024,
};

/*
 * Slices that come before their object go by its URL. They must not share its pin yet: after a
 * crash, nothing would name them to unpin them.
 */
static struct key parent_of(const struct slicer *slicer, const struct entry *entry)
{
    struct key url = slicer->query->url, none = {0};
    if (entry == slicer->object)
        return key_is_of_url(entry->key.text) ? none : url;
    if (slicer->is_listed)
        return slicer->object->key;
    return catalog_is_pinned(&slicer->cache->catalog, url) ? none : url;
}

static void defer(struct slicer *slicer, struct span bytes)
{
    backlog_record(&slicer->cache->backlog, slicer->query, slicer->variants, slicer->object, bytes,
                   slicer->first);
    atomic_store(&slicer->object->is_deferred, true);
}

static struct placement put(struct slicer *slicer, struct entry *entry, struct span bytes)
{
    struct catalog *catalog = &slicer->cache->catalog;
    const struct entry *object = slicer->object;
    uint64_t length = object->facts.length == LENGTH_UNKNOWN ? bytes.end : object->facts.length;
    /* The head of a large object is small, and its slices are worthless without it. */
    bool is_bare_head = entry == object && !entry_has_whole_body(object);
    struct put_options options = {
        .purge_stamp = slicer->query->purge_stamp,
        .to_memory = is_bare_head || catalog_fits_memory(catalog, length),
        .urgency = is_bare_head ? STORE_ANYWAY : slicer->urgency,
        .parent = parent_of(slicer, entry),
        .pins = entry == object && slicer->query->ruling.pins &&
                pins_begin(catalog, slicer->variants, length),
    };
    *(entry == object ? &slicer->is_listed : &slicer->has_slices) = true;
    struct placement placement = catalog_put(catalog, entry, options);
    if (placement.is_shed)
        defer(slicer, bytes);
    return placement;
}

static bool fits(const struct slicer *slicer, uint64_t length, uint64_t fetched)
{
    const struct catalog *catalog = &slicer->cache->catalog;
    return !query_is_too_large(slicer->query, catalog->config, length) &&
           (catalog_fits_memory(catalog, length) || catalog_fits_disk(catalog, fetched));
}

/* The head of a body of unknown length has said that it is stored, so it is counted here. */
static void stop_if_outgrown(struct slicer *slicer)
{
    uint64_t length = slicer->rest.start;
    if (!slicer->is_storing || slicer->rest.end != LENGTH_UNKNOWN || fits(slicer, length, length))
        return;
    slicer->is_storing = false;
    counter_add(COUNTER_UNSTORED + UNSTORED_TOO_LARGE, 1);
    misses_note(slicer->query->url.hash, miss_reason_of(UNSTORED_TOO_LARGE));
}

/* Of the blob for the slice that has the next byte, once it must hold `needed` bytes. */
static size_t blob_size(const struct slicer *slicer, size_t needed)
{
    uint64_t size = slicer->rest.end - slice_floor(slicer->rest.start);
    if (slicer->rest.end == LENGTH_UNKNOWN && slicer->rest.start < SLICE_SIZE)
        size = needed <= UNSIZED_FIRST ? UNSIZED_FIRST : needed * UNSIZED_GROWTH;
    return size < SLICE_SIZE ? size : SLICE_SIZE;
}

/* Small bodies, and downloads that are being stored already, go before new large ones. */
static bool may_have_blob(const struct slicer *slicer, size_t size)
{
    if (size <= UNSIZED_FIRST || slicer->is_exempt)
        return true;
    if (!slicer->is_storing)
        return budget_has_room(size, BUDGET_HALF);
    bool goes_on = !slicer->is_relaying && slice_floor(slicer->rest.start) > slicer->first;
    return budget_has_room(size, goes_on || size <= SMALL_BODY_MAX ? BUDGET_ALL : BUDGET_MOST);
}

/* Unless this slice can be fetched by itself later, no other is worth storing. */
static void relay_slice(struct slicer *slicer)
{
    slicer->is_relaying = true;
    blob_release(slicer->slice);
    slicer->slice = NULL;
    if (!slicer->is_storing)
        return;
    uint64_t start = slice_floor(slicer->rest.start), end = start + SLICE_SIZE;
    if (slicer->cache->catalog.store)
        defer(slicer, (struct span){start, end < slicer->rest.end ? end : slicer->rest.end});
    slicer->is_storing = slicer->is_listed && slicer->object->facts.flags & ENTRY_RESUMABLE;
}

enum unstored slicer_start(struct slicer *slicer, struct cache *cache, const struct query *query,
                           struct fill *fill, const struct admission *admission, bool is_exempt)
{
    *slicer = (struct slicer){
        .cache = cache,
        .query = query,
        .fill = fill,
        .object = entry_hold(admission->result.object),
        .variants = entry_hold(admission->result.variants),
        .is_exempt = is_exempt,
        .is_listed = admission->is_known,
        .rest = admission->span,
        .first = admission->span.start,
    };
    if (admission->unstored != STORABLE)
        return admission->unstored;
    bool is_sized = slicer->object->facts.length != LENGTH_UNKNOWN;
    uint64_t length = is_sized ? slicer->object->facts.length : 0;
    slicer->is_storing = fits(slicer, length, is_sized ? slicer->rest.end - slicer->first : 0);
    if (slicer->is_storing && query_has_digest(query) && !admission->is_known) {
        slicer->verifier = verifier_new(&query->ruling.path.digest);
        slicer->is_storing = slicer->verifier != NULL;
    }
    if (!slicer->is_storing)
        return UNSTORED_TOO_LARGE;
    if (length > SLICE_SIZE && !slicer->is_listed && !slicer->verifier)
        put(slicer, slicer->object, slicer->rest);
    if (!may_have_blob(slicer, blob_size(slicer, 0))) {
        relay_slice(slicer);
        return UNSTORED_LOW_MEMORY;
    }

    struct catalog *catalog = &cache->catalog;
    bool will_shed = catalog->store && store_is_busy(catalog->store) &&
                     catalog->config->storage.queue_threshold != STORE_THRESHOLD_OFF;
    return will_shed && !catalog_fits_memory(catalog, length) ? UNSTORED_DELAYED : STORABLE;
}

/* Where the slice in hand starts. */
static uint64_t slice_start(const struct slicer *slicer)
{
    return slice_floor(slicer->rest.start - 1);
}

/* The slice in hand, in a blob of its own size, since the cache is charged for all of that. */
static struct piece take_slice(struct slicer *slicer)
{
    struct blob *blob = slicer->slice;
    slicer->slice = NULL;
    if (!blob)
        return (struct piece){0};
    size_t size = slicer->rest.start - slice_start(slicer);
    struct blob *exact = blob->size > size ? blob_new(size) : NULL;
    if (exact) {
        memcpy(exact->bytes, blob->bytes, size);
        blob_charge(exact, BUDGET_FILLS);
        blob_release(blob);
        blob = exact;
    }
    return (struct piece){blob, {blob->bytes, size}};
}

/* A range that went to the origin as the client sent it may begin and end within a slice. */
static bool is_whole_slice(const struct slicer *slicer, struct span bytes)
{
    uint64_t length = slicer->object->facts.length;
    return bytes.start >= slicer->first && (bytes.end - bytes.start == SLICE_SIZE ||
                                            bytes.end == length || length == LENGTH_UNKNOWN);
}

/* Clients check digests too, so they still get what the origin has sent. */
static void reject(struct slicer *slicer)
{
    slicer->is_storing = false;
    fill_close(slicer->fill);
    counter_add(COUNTER_UNSTORED + UNSTORED_DIGEST, 1);
    log_warning("%.*s is not stored: its content does not have the digest in its URL. Check the "
                "registry.",
                STR_ARGS(slicer->query->url.text));
}

/* Notes its sum or, if it is being fetched again, compares that. */
static bool admit_slice(struct slicer *slicer, uint64_t start, struct str bytes)
{
    if (slicer->verifier)
        slice_sums_add(&slicer->sums, slicer->object->facts.version, bytes);
    else if (slice_sums_are_kept(slicer->object) && !slice_sums_agree(slicer->object, start, bytes))
        reject(slicer);
    return slicer->is_storing;
}

/* Returns whether the cache has it. */
static bool store_slice(struct slicer *slicer)
{
    struct span bytes = {slice_start(slicer), slicer->rest.start};
    struct piece body = take_slice(slicer);

    struct key_space space;
    struct entry_facts facts = {.kind = ENTRY_SLICE, .version = slicer->object->facts.version};
    struct key key = key_of_slice(&space, facts.version, bytes.start / SLICE_SIZE);
    bool is_kept = slicer->is_storing && is_whole_slice(slicer, bytes) &&
                   admit_slice(slicer, bytes.start, body.bytes);
    struct entry *slice = is_kept ? entry_new(key, &facts, STR(""), body) : NULL;
    struct placement placement = {0};
    if (slice) {
        /* A reader's hold may be missing or narrow, and these slices have no object yet. */
        if (!slicer->is_listed)
            fill_hold_object(slicer->fill, slicer->object);
        placement.on_disk = catalog_has_on_disk(&slicer->cache->catalog, key);
        if (!placement.on_disk)
            placement = put(slicer, slice, bytes);
    }
    entry_release(slice);
    piece_release(&body);
    return placement.on_disk || placement.in_memory;
}

/* Settles whether the next `count` bytes are relayed. Each slice has a new chance. */
static void ask_budget(struct slicer *slicer, size_t count)
{
    size_t used = slicer->rest.start % SLICE_SIZE;
    bool is_settled = slicer->is_relaying ? used > 0 || slicer->rest.start == slicer->first
                                          : slicer->slice && slicer->slice->size >= used + count;
    if (is_settled)
        return;
    if (may_have_blob(slicer, blob_size(slicer, used + count))) {
        slicer->is_relaying = false;
        return;
    }
    counter_add(COUNTER_UNSTORED + UNSTORED_LOW_MEMORY, slicer->is_storing && !slicer->is_relaying);
    relay_slice(slicer);
}

/* Followers may be reading the old blob, so a larger one is a copy. */
static bool reserve(struct slicer *slicer, size_t used, size_t needed)
{
    if (slicer->slice && slicer->slice->size >= needed)
        return true;
    struct blob *blob = blob_new(blob_size(slicer, needed));
    if (!blob)
        return false;
    blob_charge(blob, BUDGET_FILLS);
    if (slicer->slice)
        memcpy(blob->bytes, slicer->slice->bytes, used);
    blob_release(slicer->slice);
    slicer->slice = blob;
    return true;
}

static bool is_last_byte_in(const struct slicer *slicer)
{
    return slicer->rest.start == slicer->rest.end;
}

struct piece slicer_room(struct slicer *slicer)
{
    if (slicer->rest.end == LENGTH_UNKNOWN || is_last_byte_in(slicer) || slicer->is_relaying)
        return (struct piece){0};
    size_t used = slicer->rest.start % SLICE_SIZE, size = blob_size(slicer, 0);
    if (!slicer->slice && !(may_have_blob(slicer, size) && reserve(slicer, used, size)))
        return (struct piece){0};
    return piece_share(slicer->slice, (struct str){slicer->slice->bytes + used, size - used});
}

static bool append(struct slicer *slicer, const struct piece *piece, struct str bytes)
{
    size_t used = slicer->rest.start % SLICE_SIZE;
    /* A small body mostly arrives in one piece, which can be the slice itself. */
    if (!slicer->slice && bytes.len == slicer->object->facts.length &&
        bytes.len == piece->blob->size) {
        slicer->slice = blob_hold(piece->blob);
    } else {
        if (!reserve(slicer, used, used + bytes.len))
            return false;
        if (bytes.ptr != slicer->slice->bytes + used)
            memmove(slicer->slice->bytes + used, bytes.ptr, bytes.len);
    }
    slicer->rest.start += bytes.len;
    if (slicer->verifier)
        verifier_add(slicer->verifier, bytes);
    return true;
}

/* Returns the flag that the object has earned. */
static unsigned verify(struct slicer *slicer)
{
    if (!slicer->verifier || !slicer->is_storing)
        return 0;
    if (verifier_agrees(slicer->verifier))
        return ENTRY_VERIFIED;
    reject(slicer);
    return 0;
}

/* Lists an object that could not be listed before its last byte. */
static bool store_object(struct slicer *slicer)
{
    const struct entry *head = slicer->object;
    struct entry_facts facts = head->facts;
    facts.length = slicer->rest.start;
    facts.flags |= verify(slicer);
    struct piece body = facts.length <= SLICE_SIZE ? take_slice(slicer) : (struct piece){0};
    if (slicer->slice && store_slice(slicer))
        fill_note_saved(slicer->fill, slice_start(slicer));
    struct response response;
    if (facts.length > SLICE_SIZE && entry_parse_head(head, &response))
        facts.flags |= proof_resumable(slicer->query, &facts, &response);
    if (facts.flags & ENTRY_VERIFIED && facts.length > SLICE_SIZE &&
        slicer->sums.len == slice_count(facts.length) * SLICE_SUM_SIZE &&
        piece_copy(&body, buf_str(&slicer->sums)))
        facts.flags |= ENTRY_RESUMABLE;
    struct entry *object = entry_new(head->key, &facts, head->text, body);
    piece_release(&body);
    if (!object)
        return false;
    entry_assign(&slicer->object, object);
    if (!slicer->is_storing)
        return true;
    struct catalog *catalog = &slicer->cache->catalog;
    if (put(slicer, object, (struct span){0, facts.length}).on_disk && slicer->has_slices &&
        catalog_is_pinned(catalog, object->key))
        pins_add(catalog, (struct family){object->key, parent_of(slicer, object), facts.version,
                                          facts.length});
    return true;
}

bool slicer_add(struct slicer *slicer, struct piece *piece)
{
    if (is_last_byte_in(slicer))
        piece->bytes = STR("");
    struct str bytes = str_take(piece->bytes, SLICE_SIZE - slicer->rest.start % SLICE_SIZE);
    bytes = str_take(bytes, slicer->rest.end - slicer->rest.start);
    if (bytes.len == 0)
        return true;

    /* The first slice of a body of unknown length has waited to see whether it is all of it. */
    if (slicer->slice && slicer->rest.start % SLICE_SIZE == 0 &&
        slicer->rest.end == LENGTH_UNKNOWN && store_slice(slicer))
        fill_note_saved(slicer->fill, slice_start(slicer));
    piece->bytes = str_skip(piece->bytes, bytes.len);
    ask_budget(slicer, bytes.len);
    if (slicer->is_relaying) {
        fill_extend(slicer->fill, slicer->rest.start, piece_share(piece->blob, bytes));
        slicer->rest.start += bytes.len;
        return true;
    }
    if (!append(slicer, piece, bytes))
        return false;
    stop_if_outgrown(slicer);

    /* A client that has seen the last byte must find the object cached, so storing comes first. */
    uint64_t start = slice_start(slicer);
    size_t size = slicer->rest.start - start;
    struct piece shown = piece_share(slicer->slice, (struct str){slicer->slice->bytes, size});
    bool is_well = true, is_saved = false;
    if (slicer->object->facts.length <= SLICE_SIZE || (slicer->verifier && is_last_byte_in(slicer)))
        is_well = !is_last_byte_in(slicer) || store_object(slicer);
    else if (is_last_byte_in(slicer) ||
             (size == SLICE_SIZE && (start > 0 || slicer->rest.end != LENGTH_UNKNOWN)))
        is_saved = store_slice(slicer);
    fill_extend(slicer->fill, start, shown);
    if (is_saved) /* only now, since a slice that came in one piece was not in the window before */
        fill_note_saved(slicer->fill, start);
    return is_well;
}

bool slicer_finish(struct slicer *slicer, bool surely_whole)
{
    slicer->is_storing &= surely_whole;
    if (slicer->rest.end == LENGTH_UNKNOWN || slicer->rest.end == 0)
        return store_object(slicer);
    return is_last_byte_in(slicer);
}

void slicer_stop(struct slicer *slicer)
{
    if (!slicer->has_slices && !slicer->variants)
        return;
    struct catalog *catalog = &slicer->cache->catalog;
    if (slicer->variants && slicer->is_listed && !catalog_may_have(catalog, slicer->variants))
        catalog_retire(catalog, slicer->object);
    if (slicer->has_slices && !(slicer->is_listed && catalog_may_have(catalog, slicer->object)))
        fill_note_orphaned(slicer->fill);
}

void slicer_free(struct slicer *slicer)
{
    entry_release(slicer->object);
    entry_release(slicer->variants);
    blob_release(slicer->slice);
    verifier_free(slicer->verifier);
    buf_free(&slicer->sums);
}
