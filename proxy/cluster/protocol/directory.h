/*
 * A manager's side of consistency in global memory (Jin, Kim and Jeong): who holds a copy of each
 * object, who has its write token, and each node's invalidation set. It has a fixed size, and what
 * does not fit is invalidated. It does no I/O and no locking, and times are the caller's.
 */
#pragma once

#include "proxy/cluster/protocol/hash_ring.h"
#include "proxy/cluster/protocol/set_update.h"

struct directory;

/* `session` is random, and not 0. Returns NULL if memory is short; free() frees it. */
struct directory *directory_new(size_t node_count, size_t object_count, uint64_t session);

/* Notes how far a node has read, as it says in every request. */
void directory_note_set_position(struct directory *directory, size_t node,
                                 struct set_position set_position);

/*
 * Adds the set update for a node. A copy or token is granted after the set update that goes with
 * it.
 */
void directory_write_set_update(const struct directory *directory, size_t node, bool renews_lease,
                                struct buf *out);

/* Copies */

/* With `is_only`, all other holders lose theirs. Returns false if there is no room to note it. */
bool directory_add_holder(struct directory *directory, uint64_t object, size_t node, bool is_only,
                          int64_t now);

/* The first holder from a node on, or NO_NODE. */
size_t directory_next_holder(struct directory *directory, uint64_t object, size_t from);

/* Both add the object to the sets of those who lose it. */
void directory_drop_holder(struct directory *directory, uint64_t object, size_t node);
void directory_note_write(struct directory *directory, uint64_t object);

/* Makes every set overflow. */
void directory_void_all(struct directory *directory);

/* Tokens. While a node has one, the object is cached nowhere, so it may write without a word. */

struct write_token {
    size_t holder; /* NO_NODE if there is none, or it has expired */
    uint32_t serial;
};

struct write_token directory_token(struct directory *directory, uint64_t object, int64_t now);

/* Returns false if another node has it, or there is no room. */
bool directory_grant_token(struct directory *directory, uint64_t object, size_t node, int64_t now,
                           int64_t until);

/*
 * A token is revoked through its holder's set. It counts until the holder is known to have read
 * that, or else until `lease_end`, when the latest lease that the holder can have has run out.
 */
void directory_begin_revocation(struct directory *directory, uint64_t object,
                                struct write_token token, int64_t lease_end);
void directory_end_revocation(struct directory *directory, uint64_t object,
                              struct write_token token);
