#include "proxy/cluster/link/serialised_entry.h"

#include <assert.h>

#include "base/clock.h"

static_assert(STORE_KEY_MAX + STORE_HEAD_MAX + SLICE_SIZE + 1024 <= FRAME_MAX, "an entry fits");

void serialised_entry_send(struct link *link, struct memory *memory, struct entry *entry)
{
    struct store_record record = entry_record(entry);
    struct buf *out = link_begin_frame(link);
    pack_number(out, (uint64_t)clock_cache());
    pack_number(out, memory_segment(memory, entry));
    pack_number(out, record.tag);
    pack_text(out, entry->key.text);
    pack_text(out, (struct str){record.head.data, record.head.size});
    pack_text(out, entry->body.bytes);
    link_end_frame(link, FRAME_ENTRY);
}

bool serialised_entry_open(struct serialised_entry *serialised, struct piece payload,
                           int64_t asked_ms)
{
    struct unpacker in = {payload.bytes, false};
    uint64_t sent_ms = unpack_number(&in);
    serialised->segment = (enum policy_segment)unpack_up_to(&in, POLICY_PROTECTED);
    uint64_t version = unpack_number(&in);
    serialised->key = key_of(unpack_text(&in));
    struct str head = unpack_text(&in);
    struct str body = unpack_text(&in);
    serialised->body = (struct piece){body.len > 0 ? payload.blob : NULL, body};

    struct entry_facts *facts = &serialised->facts;
    struct store_record record = {.tag = version, .head = {head.ptr, head.len}};
    if (in.failed || !entry_read_head(&record, facts, &serialised->text))
        return false;
    facts->freshness.born_ms =
        (int64_t)((uint64_t)facts->freshness.born_ms - sent_ms + (uint64_t)asked_ms);
    return facts->kind != ENTRY_SLICE && facts->length == body.len;
}

struct entry *serialised_entry_build(const struct serialised_entry *serialised)
{
    struct entry *entry =
        entry_new(serialised->key, &serialised->facts, serialised->text, serialised->body);
    if (entry)
        entry->item.segment = serialised->segment;
    return entry;
}
