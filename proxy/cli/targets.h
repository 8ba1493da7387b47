/* The URLs that a command changes: those that it names, or else those that its options choose. */
#pragma once

#include "proxy/cli/remote.h"

/* Refuses a malformed URL, and anything but one of the two ways. `done` is as in "purged". */
enum exit_code targets_check(const struct invocation *invocation, const char *command,
                             const char *done);

/*
 * Posts the named URLs in batches, and reports a failure. Otherwise `*result` is the replies as
 * one: their counts are added up, and their lists are joined.
 */
enum exit_code targets_post(const struct invocation *invocation, const char *path, json_t **result);
