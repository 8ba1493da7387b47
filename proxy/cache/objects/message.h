/* What the old and the new process of a restart tell each other. It owns a copy of its record. */
#pragma once

#include "base/list.h"
#include "storage/store.h"

/* The two may be of different versions, so a change here needs another RESTART_PROTOCOL. */
enum message_kind {
    /* The start, in this order. */
    MESSAGE_CREDENTIAL, /* old: a file's path as the key, and what it held as the body */
    MESSAGE_PREPARE,    /* old: there are no more of those */
    MESSAGE_PREPARED,   /* new: all that needs no store has worked */
    MESSAGE_OPEN,       /* old: the store is closed */
    MESSAGE_OPENED,     /* new: nothing is left that is likely to fail */
    MESSAGE_SERVE,      /* old: the calls that have waited meanwhile were before this */

    /* Calls of the old one on the store. */
    MESSAGE_READ,
    MESSAGE_SYNC,
    MESSAGE_PUT,
    MESSAGE_RETIRE, /* the version that the tag names */
    MESSAGE_REMOVE,
    MESSAGE_HOLD, /* that version's slices from `first` up to `end`, until the old one has gone */

    /* Answers to the first two, with the call's id. */
    MESSAGE_YES,
    MESSAGE_NO,
};

struct message_header {
    uint32_t kind, is_pinned;
    uint64_t id, tag, first, end;
    uint32_t key_size, parent_size, head_size, body_size;
};

struct message {
    struct list link;
    struct message_header header;
    struct blob *bytes; /* the record's four parts */

    /* Who waits for the answer, if anybody. */
    struct store_read *read;
    void (*synced)(void *context, bool durable);
    void *context;
};

/* Both return NULL if memory is short. The record may be NULL. The second leaves `bytes` unset. */
struct message *message_new(enum message_kind kind, const struct store_record *record);
struct message *message_for_header(const struct message_header *header);
void message_free(struct message *message); /* accepts NULL */

/* Borrows from `bytes`. */
struct store_record message_record(const struct message *message);

/* Tells whoever waits for the call, and frees it. No answer is a no. */
void message_answer(struct message *call, const struct message *answer);
