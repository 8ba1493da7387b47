#include "proxy/cluster/etcd/handoff_page.h"

json_t *etcd_handoff_page_list(const struct etcd_handoff_page *handoff_page,
                               const struct etcd_identity *reader)
{
    return etcd_list(etcd_key_of_handoff_folder(reader->prefix, reader->name).text,
                     HANDOFFS_PER_PAGE, handoff_page->stage == PAGE_EMPTY);
}

static bool read_handoff(struct etcd_handoff *handoff, const json_t *pair,
                         const struct etcd_identity *reader)
{
    struct etcd_key folder = etcd_key_of_handoff_folder(reader->prefix, reader->name);
    struct buf sealed = {0};
    handoff->revision = etcd_number_at(pair, "mod_revision");
    bool ok = handoff->revision > 0 && etcd_bytes_at(pair, "key", &handoff->key) &&
              str_starts_with(buf_str(&handoff->key), str_of(folder.text)) &&
              etcd_bytes_at(pair, "value", &sealed);
    handoff->is_genuine =
        ok &&
        secret_open(reader->secret, buf_str(&handoff->key), buf_str(&sealed), &handoff->text) &&
        handoff->text.len <= HANDOFF_MAX;
    buf_free(&sealed);
    return ok && !handoff->text.failed;
}

static bool read_page(struct etcd_handoff_page *handoff_page, const json_t *pairs,
                      const struct etcd_identity *reader, struct roster_state *state)
{
    handoff_page->count = json_array_size(pairs);
    for (size_t i = 0; i < handoff_page->count; i++) {
        if (!read_handoff(&handoff_page->page[i], json_array_get(pairs, i), reader)) {
            etcd_handoff_page_clear(handoff_page);
            return false;
        }
    }
    state->handoff_count = 0;
    for (size_t i = 0; i < handoff_page->count; i++) {
        if (handoff_page->page[i].is_genuine)
            state->handoffs[state->handoff_count++] = buf_str(&handoff_page->page[i].text);
    }
    if (handoff_page->count > 0)
        handoff_page->stage = state->handoff_count > 0 ? PAGE_HELD : PAGE_SPENT;
    return true;
}

static bool is_on_page(const struct etcd_handoff_page *handoff_page, const json_t *pair)
{
    struct buf key = {0};
    int64_t revision = etcd_number_at(pair, "mod_revision");
    bool is_found = false;
    bool is_sound = revision > 0 && etcd_bytes_at(pair, "key", &key);
    for (size_t i = 0; is_sound && !is_found && i < handoff_page->count; i++)
        is_found = handoff_page->page[i].revision == revision &&
                   str_equal(buf_str(&handoff_page->page[i].key), buf_str(&key));
    buf_free(&key);
    return is_found;
}

bool etcd_handoff_page_read(struct etcd_handoff_page *handoff_page, const json_t *range,
                            const struct etcd_identity *reader, struct roster_state *state)
{
    const json_t *pairs = json_at(range, "kvs");
    if (!range || json_array_size(pairs) > HANDOFFS_PER_PAGE ||
        (handoff_page->stage == PAGE_EMPTY && !read_page(handoff_page, pairs, reader, state)))
        return false;
    state->has_more_handoffs = json_flag_at(range, "more");
    for (size_t i = 0; i < json_array_size(pairs) && !state->has_more_handoffs; i++)
        state->has_more_handoffs = !is_on_page(handoff_page, json_array_get(pairs, i));
    return true;
}

json_t *etcd_handoff_page_deletion(const struct etcd_handoff_page *handoff_page)
{
    json_t *deletions = json_array();
    for (const struct etcd_handoff *l = handoff_page->page;
         l < handoff_page->page + handoff_page->count; l++)
        deletions =
            json_with_item(deletions, etcd_delete_if_unchanged(buf_str(&l->key), l->revision));
    return etcd_transaction(json_array(), deletions);
}

void etcd_handoff_page_forget_revisions(struct etcd_handoff_page *handoff_page)
{
    if (handoff_page->stage == PAGE_SPENT)
        etcd_handoff_page_clear(handoff_page);
    for (size_t i = 0; i < handoff_page->count; i++)
        handoff_page->page[i].revision = 0;
}

void etcd_handoff_page_clear(struct etcd_handoff_page *handoff_page)
{
    for (size_t i = 0; i < handoff_page->count; i++) {
        buf_free(&handoff_page->page[i].key);
        buf_free(&handoff_page->page[i].text);
    }
    *handoff_page = (struct etcd_handoff_page){0};
}
