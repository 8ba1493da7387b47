#include "proxy/cluster/etcd/handoff_page.h"

json_t *etcd_mailbox_list(const struct etcd_mailbox *mailbox, const struct etcd_identity *reader)
{
    return etcd_list(etcd_key_of_mailbox(reader->prefix, reader->name).text, LETTERS_PER_PAGE,
                     mailbox->stage == MAILBOX_EMPTY);
}

static bool read_letter(struct etcd_letter *letter, const json_t *pair,
                        const struct etcd_identity *reader)
{
    struct etcd_key folder = etcd_key_of_mailbox(reader->prefix, reader->name);
    struct buf sealed = {0};
    letter->revision = etcd_number_at(pair, "mod_revision");
    bool ok = letter->revision > 0 && etcd_bytes_at(pair, "key", &letter->key) &&
              str_starts_with(buf_str(&letter->key), str_of(folder.text)) &&
              etcd_bytes_at(pair, "value", &sealed);
    letter->is_genuine =
        ok && secret_open(reader->secret, buf_str(&letter->key), buf_str(&sealed), &letter->text) &&
        letter->text.len <= LETTER_MAX;
    buf_free(&sealed);
    return ok && !letter->text.failed;
}

static bool read_page(struct etcd_mailbox *mailbox, const json_t *pairs,
                      const struct etcd_identity *reader, struct roster_state *state)
{
    mailbox->count = json_array_size(pairs);
    for (size_t i = 0; i < mailbox->count; i++) {
        if (!read_letter(&mailbox->page[i], json_array_get(pairs, i), reader)) {
            etcd_mailbox_clear(mailbox);
            return false;
        }
    }
    state->letter_count = 0;
    for (size_t i = 0; i < mailbox->count; i++) {
        if (mailbox->page[i].is_genuine)
            state->letters[state->letter_count++] = buf_str(&mailbox->page[i].text);
    }
    if (mailbox->count > 0)
        mailbox->stage = state->letter_count > 0 ? MAILBOX_HELD : MAILBOX_SPENT;
    return true;
}

static bool is_on_page(const struct etcd_mailbox *mailbox, const json_t *pair)
{
    struct buf key = {0};
    int64_t revision = etcd_number_at(pair, "mod_revision");
    bool is_found = false;
    bool is_sound = revision > 0 && etcd_bytes_at(pair, "key", &key);
    for (size_t i = 0; is_sound && !is_found && i < mailbox->count; i++)
        is_found = mailbox->page[i].revision == revision &&
                   str_equal(buf_str(&mailbox->page[i].key), buf_str(&key));
    buf_free(&key);
    return is_found;
}

bool etcd_mailbox_read(struct etcd_mailbox *mailbox, const json_t *range,
                       const struct etcd_identity *reader, struct roster_state *state)
{
    const json_t *pairs = json_at(range, "kvs");
    if (!range || json_array_size(pairs) > LETTERS_PER_PAGE ||
        (mailbox->stage == MAILBOX_EMPTY && !read_page(mailbox, pairs, reader, state)))
        return false;
    state->has_more_mail = json_flag_at(range, "more");
    for (size_t i = 0; i < json_array_size(pairs) && !state->has_more_mail; i++)
        state->has_more_mail = !is_on_page(mailbox, json_array_get(pairs, i));
    return true;
}

json_t *etcd_mailbox_deletion(const struct etcd_mailbox *mailbox)
{
    json_t *deletions = json_array();
    for (const struct etcd_letter *l = mailbox->page; l < mailbox->page + mailbox->count; l++)
        deletions =
            json_with_item(deletions, etcd_delete_if_unchanged(buf_str(&l->key), l->revision));
    return etcd_transaction(json_array(), deletions);
}

void etcd_mailbox_forget_revisions(struct etcd_mailbox *mailbox)
{
    if (mailbox->stage == MAILBOX_SPENT)
        etcd_mailbox_clear(mailbox);
    for (size_t i = 0; i < mailbox->count; i++)
        mailbox->page[i].revision = 0;
}

void etcd_mailbox_clear(struct etcd_mailbox *mailbox)
{
    for (size_t i = 0; i < mailbox->count; i++) {
        buf_free(&mailbox->page[i].key);
        buf_free(&mailbox->page[i].text);
    }
    *mailbox = (struct etcd_mailbox){0};
}
