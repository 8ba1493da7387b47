/*
 * Goes through the cache with --host, --prefix and --pattern, one of the server's pages at a time.
 */
#pragma once

#include "proxy/cli/remote.h"

typedef enum exit_code page_fn(const struct invocation *invocation, const json_t *page,
                               void *context);

/* Ends at the first page for which `take` does not return EXIT_DONE. Reports its own failures. */
enum exit_code pages_walk(const struct invocation *invocation, struct question question,
                          page_fn *take, void *context);
