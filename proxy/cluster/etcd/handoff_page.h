/* The page of this node's handoffs that is being acted on. */
#pragma once

#include "proxy/cluster/etcd/listing.h"

/* A zeroed one is empty. */
struct etcd_handoff_page {
    enum {
        PAGE_EMPTY,
        PAGE_HELD,  /* by the roster's user */
        PAGE_SPENT, /* its handoffs are still to be deleted */
    } stage;

    /* Private. */
    size_t count;
    struct etcd_handoff {
        struct buf key, text;
        int64_t revision;
        bool is_genuine;
    } page[HANDOFFS_PER_PAGE];
};

/* The operation that lists the handoffs. */
json_t *etcd_handoff_page_list(const struct etcd_handoff_page *handoff_page,
                               const struct etcd_identity *reader);

/*
 * Takes its answer, which may be NULL, and updates the handoffs in `state`. Only an empty page is
 * filled anew. Returns false, leaving `state` alone, if the answer is malformed or memory is short.
 */
bool etcd_handoff_page_read(struct etcd_handoff_page *handoff_page, const json_t *range,
                            const struct etcd_identity *reader, struct roster_state *state);

/* The transaction that deletes the page's handoffs, but for those that have been put again. */
json_t *etcd_handoff_page_deletion(const struct etcd_handoff_page *handoff_page);

/*
 * Revisions may have started anew, so the page's handoffs are not deleted but will be read again.
 */
void etcd_handoff_page_forget_revisions(struct etcd_handoff_page *handoff_page);

void etcd_handoff_page_clear(struct etcd_handoff_page *handoff_page);
