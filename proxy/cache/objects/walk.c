#include "proxy/cache/objects/walk.h"

#include <inttypes.h>

#include "proxy/cache/objects/variants.h"

void walk_cursor_write(struct buf *out, struct walk_cursor cursor)
{
    buf_printf(out, "%d%016" PRIx64, (int)cursor.stage, cursor.position);
}

bool walk_cursor_parse(struct walk_cursor *cursor, struct str text)
{
    char digits[1 + 16 + 1];
    if (!str_copy(digits, sizeof digits, text) ||
        strspn(digits, "0123456789abcdef") != sizeof digits - 1 || digits[0] - '0' >= WALK_END)
        return false;
    *cursor = (struct walk_cursor){digits[0] - '0', strtoull(digits + 1, NULL, 16)};
    return true;
}

static void note(struct walk *walk, struct walk_item item)
{
    buf_add(&walk->batch, (struct str){(const char *)&item, sizeof item});
    buf_add(&walk->batch, item.key);
}

static struct walk_item sighting_of(const struct entry *entry)
{
    const struct entry_facts *facts = &entry->facts;
    return (struct walk_item){
        .key = entry->key.text,
        .variants = facts->kind == ENTRY_VARIANTS ? (unsigned)variants_count(entry) : 0,
        .status = facts->status,
        .length = facts->length,
        .born_ms = facts->freshness.born_ms,
    };
}

/* Memory */

static void note_entry(void *context, const struct entry *entry)
{
    if (!key_is_of_url(entry->key.text))
        return;
    struct walk_item item = sighting_of(entry);
    item.in_memory = true;
    note(context, item);
}

static void fetch_from_memory(struct walk *walk)
{
    struct walk_cursor *cursor = &walk->cursor;
    if (!memory_scan(walk->catalog->memory, &cursor->position, note_entry, walk)) {
        bool has_disk_ahead = cursor->stage == WALK_MEMORY && walk->catalog->store;
        *cursor = (struct walk_cursor){has_disk_ahead ? WALK_DISK : WALK_END, 0};
    }
    task_post(walk->task);
}

/* Disk */

static void settle_read(struct walk *walk)
{
    if (atomic_fetch_sub(&walk->reads_owed, 1) == 1)
        task_post(walk->task);
}

static void on_read(struct store_read *request)
{
    settle_read(CONTAINER_OF(request, struct walk_read, request)->walk);
}

static void fetch_from_disk(struct walk *walk)
{
    struct store *store = walk->catalog->store;
    struct store_cursor cursor = {.next_hash = walk->cursor.position, .is_at_end = !store};
    walk->reads_owed = 1; /* so that no read is the last until all have been started */
    while (walk->read_count < WALK_READS && !cursor.is_at_end) {
        struct walk_read *read = &walk->reads[walk->read_count];
        *read = (struct walk_read){.request.done = on_read, .walk = walk};
        walk->reads_owed++;
        if (store_walk(store, &cursor, &read->request))
            walk->read_count++;
        else
            walk->reads_owed--;
    }
    walk->cursor.position = cursor.next_hash;
    if (cursor.is_at_end)
        walk->cursor = (struct walk_cursor){walk->is_thorough ? WALK_MEMORY_AGAIN : WALK_END, 0};
    settle_read(walk);
}

/* Memory is asked first, because it may have a newer head. */
static void note_record(struct walk *walk, const struct store_read *read)
{
    struct str text = {read->record.key.data, read->record.key.size};
    if (!key_is_of_url(text))
        return;
    struct entry *entry = memory_peek(walk->catalog->memory, key_of(text));
    bool in_memory = entry != NULL;
    struct entry_facts facts;
    struct str head;
    if (!entry && entry_read_head(&read->record, &facts, &head))
        entry = entry_new(key_of(text), &facts, head, (struct piece){0});
    struct walk_item item =
        entry ? sighting_of(entry) : (struct walk_item){.key = text, .is_empty = true};
    item.in_memory = in_memory;
    item.on_disk = true;
    note(walk, item);
    entry_release(entry);
}

static void gather_reads(struct walk *walk)
{
    size_t unreadable = 0;
    for (struct walk_read *read = walk->reads; read < walk->reads + walk->read_count; read++) {
        if (read->request.blob)
            note_record(walk, &read->request);
        unreadable += !read->request.blob;
        blob_release(read->request.blob);
    }
    walk->read_count = 0;
    /* Most such records were removed while they were being read, and are not met a second time. */
    walk->is_repeating = unreadable > 0 && walk->is_thorough && !walk->is_repeating;
    if (walk->is_repeating)
        walk->cursor = walk->batch_start;
    else
        walk->unreadable += unreadable;
}

void walk_fetch(struct walk *walk)
{
    buf_clear(&walk->batch);
    walk->taken = 0;
    walk->batch_start = walk->cursor;
    (walk->cursor.stage == WALK_DISK ? fetch_from_disk : fetch_from_memory)(walk);
}

bool walk_take(struct walk *walk, struct walk_item *item)
{
    if (walk->read_count > 0)
        gather_reads(walk);
    walk->is_out_of_memory |= walk->batch.failed;
    while (!walk->is_out_of_memory && walk->taken < walk->batch.len) {
        memcpy(item, walk->batch.ptr + walk->taken, sizeof *item);
        item->key.ptr = walk->batch.ptr + walk->taken + sizeof *item;
        walk->taken += sizeof *item + item->key.len;
        /* What is in both places is met on the disk. */
        if (item->on_disk || walk->is_thorough ||
            !catalog_has_on_disk(walk->catalog, key_of(item->key)))
            return true;
    }
    return false;
}

void walk_free(struct walk *walk)
{
    buf_free(&walk->batch);
}
