/*
 * The old process of a restart, as the new one sees it. For the main thread only. After an ordinary
 * start there is none: all of these accept NULL, and are called in this order.
 */
#pragma once

#include "proxy/cache/objects/shared.h"

struct predecessor;

/*
 * Takes over what the environment names, and gives `config` the credentials that this user may not
 * read. No thread may be running yet. On failure it adds a line to `errors`.
 */
bool predecessor_find(struct predecessor **found, struct config *config, struct buf *errors);

/* Turns to the server's standard error. Errors are copied to the old process until it serves. */
void predecessor_share_log(struct predecessor *predecessor);

/* Says that all else is prepared, and waits until the store is free. */
bool predecessor_await_store(struct predecessor *predecessor);

/*
 * Says that the store is open, and makes the calls that have waited for it. From then on the loop
 * makes those of the transfers that the old process finishes.
 */
void predecessor_take_over(struct predecessor *predecessor, struct cache *cache, struct loop *loop);

bool predecessor_is_running(const struct predecessor *predecessor);

/* Before the store is closed. */
void predecessor_stop(struct predecessor *predecessor);

/* After that, so that an old process which sees this one end can open the store. */
void predecessor_free(struct predecessor *predecessor);
