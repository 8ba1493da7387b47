/*
 * The cluster as it was between two changes of its members: the ring, and the protocol's state for
 * that ring. A change makes a new view, and so voids every copy and token. Any thread may use one.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "proxy/cluster/protocol/directory.h"
#include "proxy/cluster/protocol/holdings.h"
#include "proxy/config/config.h"

struct view {
    atomic_uint references;
    const struct config *config; /* the first: no key of [cluster] is ever reloaded */
    struct hash_ring *ring;

    pthread_mutex_t lock; /* for the next three */
    struct directory *directory;
    struct holdings *holdings;
    int64_t recognised_at[NODES_PRESENT_MAX]; /* as in struct fencing_evidence */

    atomic_int_fast64_t heard_at[NODES_PRESENT_MAX];
};

/* `edition` must rise from one view to the next. Returns NULL if memory is short. */
struct view *view_new(const struct config *config, const struct node *nodes, size_t count,
                      size_t self, uint64_t edition);

/* Both accept NULL. */
struct view *view_hold(struct view *view);
void view_release(struct view *view);

/* Whether a node has answered within cluster.timeout, and so is worth a client's wait. */
bool view_is_in_touch(const struct view *view, size_t node);

/* As a holder. Each is the function of holdings.h, at the present time. */

struct holder_snapshot view_snapshot(struct view *view, size_t manager);
void view_read_set_update(struct view *view, size_t manager, const struct set_update *set_update,
                          const struct holder_snapshot *snapshot);
uint64_t view_accept(struct view *view, size_t manager, uint64_t object, struct set_position end,
                     const struct holder_snapshot *snapshot);
enum stamp_validity view_check_stamp(const struct view *view, size_t manager, uint64_t object,
                                     uint64_t stamp);

/* As a manager: directory.h's functions are called between these two. */

struct directory *view_lock(struct view *view);
void view_unlock(struct view *view);
