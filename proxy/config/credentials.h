/* The files that [cluster] names, read while the server still may. Private to this folder. */
#pragma once

#include "proxy/config/config.h"

/* config_load reads them, by loader_read_credentials. */
void credentials_free(struct config *config);

/*
 * Gives `fresh` those of `running`, on loan. Adds a "cluster.key" line for each file that has the
 * same path in both and other contents.
 */
void credentials_carry_over(struct config *fresh, const struct config *running,
                            struct buf *changed);

/* Ends the loan. */
void credentials_forget(struct config *config);
