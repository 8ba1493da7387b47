/* A manager's RPCs to a holder: for its copy of an entry, or for its write token. */
#pragma once

#include "proxy/cache/objects/shared.h"
#include "proxy/cluster/link/rpc.h"
#include "proxy/cluster/state/cluster.h"

/* Zeroed but for the first two members at first. It must not be moved while it waits. */
struct recall {
    struct cache_loop *cache_loop;
    struct task *task;

    /* Private. */
    struct rpc rpc;
    uint64_t object;
    struct write_token token;
    int64_t asked_ms;
    struct entry *entry;
};

/* Asks a node, but not `except`, for the entry of a URL under `key`. False if none holds it. */
bool recall_copy(struct recall *recall, struct view *view, struct str url, struct key key,
                 uint64_t except);

/* Returns false while it waits. Otherwise `*entry` is a reference, or NULL. */
bool recall_await_copy(struct recall *recall, struct key key, struct entry **entry);

/*
 * Revokes the URL's token, unless `except` has it. Call again while it waits. If it fails, a node
 * may still be writing without a word, for up to cluster.lease.
 */
enum progress recall_token(struct recall *recall, struct str url, uint64_t except);

static inline bool recall_is_idle(const struct recall *recall)
{
    return !recall->rpc.view;
}

void recall_cancel(struct recall *recall);

/* The RPC, as its callee reads it. */
struct recall_terms {
    struct str url;
    struct str key; /* empty if the token is meant */
    bool moves;     /* the holder is not to keep the copy */
    struct set_update set_update;
};

struct recall_terms recall_terms_unpack(struct unpacker *in);
