#include "proxy/cache/objects/message.h"

#include <assert.h>
#include <string.h>

static_assert(sizeof(struct message_header) == 56, "it is sent as it is");

struct message *message_for_header(const struct message_header *header)
{
    size_t size =
        (size_t)header->key_size + header->parent_size + header->head_size + header->body_size;
    struct message *message = malloc(sizeof *message);
    if (!message)
        return NULL;
    *message = (struct message){.header = *header, .bytes = blob_new(size)};
    if (message->bytes)
        return message;
    free(message);
    return NULL;
}

static char *place(char *to, struct store_bytes part)
{
    return part.size > 0 ? mempcpy(to, part.data, part.size) : to;
}

struct message *message_new(enum message_kind kind, const struct store_record *record)
{
    struct store_record parts = record ? *record : (struct store_record){0};
    struct message *message = message_for_header(&(struct message_header){
        .kind = kind,
        .is_pinned = parts.is_pinned,
        .tag = parts.tag,
        .key_size = (uint32_t)parts.key.size,
        .parent_size = (uint32_t)parts.parent.size,
        .head_size = (uint32_t)parts.head.size,
        .body_size = (uint32_t)parts.body.size,
    });
    if (message)
        place(place(place(place(message->bytes->bytes, parts.key), parts.parent), parts.head),
              parts.body);
    return message;
}

void message_free(struct message *message)
{
    if (message)
        blob_release(message->bytes);
    free(message);
}

struct store_record message_record(const struct message *message)
{
    const struct message_header *header = &message->header;
    const char *key = message->bytes->bytes, *parent = key + header->key_size,
               *head = parent + header->parent_size, *body = head + header->head_size;
    return (struct store_record){
        .key = {key, header->key_size},
        .parent = {parent, header->parent_size},
        .head = {head, header->head_size},
        .body = {body, header->body_size},
        .tag = header->tag,
        .is_pinned = header->is_pinned,
    };
}

void message_answer(struct message *call, const struct message *answer)
{
    bool is_yes = answer && answer->header.kind == MESSAGE_YES;
    if (call->read && is_yes) {
        call->read->blob = blob_hold(answer->bytes);
        call->read->record = message_record(answer);
        store_cut_part(call->read);
    }
    if (call->read)
        call->read->done(call->read);
    if (call->synced)
        call->synced(call->context, is_yes);
    message_free(call);
}
