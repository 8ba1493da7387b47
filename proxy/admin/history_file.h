/* The history's file in the state directory. These wait for the disk, and return 0 or an errno. */
#pragma once

#include "proxy/admin/history.h"

#define HISTORY_FILE "history.json"

/* Adds what it holds. One that is absent or damaged holds nothing, and the second is logged. */
int history_file_read(struct history *history, const char *state_dir);

/*
 * Adds `news` to the file, and gives the whole in `sum`, which is empty at first. Processes take
 * turns, so none loses what another has added. After a failure, the file is as it was.
 */
int history_file_add(struct history *sum, const struct history *news, const char *state_dir,
                     bool keeps_clients);
