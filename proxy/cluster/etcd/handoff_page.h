/* The page of this node's mail that its owner is working on. */
#pragma once

#include "proxy/cluster/etcd/listing.h"

/* A zeroed one is empty. */
struct etcd_mailbox {
    enum {
        MAILBOX_EMPTY,
        MAILBOX_HELD,  /* by the owner */
        MAILBOX_SPENT, /* its letters are still to be deleted */
    } stage;

    /* Private. */
    size_t count;
    struct etcd_letter {
        struct buf key, text;
        int64_t revision;
        bool is_genuine;
    } page[LETTERS_PER_PAGE];
};

/* The operation that lists the mail. */
json_t *etcd_mailbox_list(const struct etcd_mailbox *mailbox, const struct etcd_identity *reader);

/*
 * Takes its answer, which may be NULL, and updates the mail in `state`. Only an empty mailbox gets
 * a new page. Returns false, leaving `state` alone, if the answer is malformed or memory is short.
 */
bool etcd_mailbox_read(struct etcd_mailbox *mailbox, const json_t *range,
                       const struct etcd_identity *reader, struct roster_state *state);

/* The transaction that deletes the page's letters, but for those that have been put again. */
json_t *etcd_mailbox_deletion(const struct etcd_mailbox *mailbox);

/* Revisions may have started anew, so the page's letters are not deleted but will be read again. */
void etcd_mailbox_forget_revisions(struct etcd_mailbox *mailbox);

void etcd_mailbox_clear(struct etcd_mailbox *mailbox);
