/* Settings that take the place of others in a running server. */
#pragma once

#include "proxy/config/config.h"

/*
 * Gives every key of `fresh` that is not live its running value. It borrows those from the settings
 * that the server started with, so pointers into them stay valid over any number of reloads.
 * Adds a "section.key" line for each key that differs to one of the lists, and "rules" or "limits"
 * if they do. A [cluster] section that has come or gone is the one line "cluster". Returns false if
 * memory is short, and `fresh` is then only to be freed.
 */
bool config_carry_over(struct config *fresh, const struct config *running, struct buf *applied,
                       struct buf *needs_restart);

/* In place of config_free, after config_carry_over. Accepts NULL. */
void config_free_reloaded(struct config *config);
