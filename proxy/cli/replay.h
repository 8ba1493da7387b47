/* `wisecache replay SOURCE [KEY=VALUE,...]...`, as docs/tuning.md describes it. */
#pragma once

#include "proxy/cli/command.h"

#define REPLAY_HELP                                                                                \
    "SOURCE is a Squid-format access log, a block trace in CSV, - for standard input, or one\n"    \
    "of the built-in workloads web and transactions. After it may come:\n"                         \
    "  SECTION.KEY=A,B,...  settings to compare, in every combination (cache.policy=all four)\n"   \
    "  size=A,B,...         the store's room for objects, such as 100G (the configured disks)\n"   \
    "  disks=A,B,...        the members of the array (as configured, or 4)\n"                      \
    "  rate=A,B,...         requests a second (as recorded, or 100)\n"                             \
    "  requests=N seed=N    for a built-in workload (100000 and 1)\n"                              \
    "  format=csv           CSV instead of a table\n"                                              \
    "hit % and byte hit % count the requests and bytes that memory answered. The totals count\n"   \
    "what memory or the store answered, starting empty, and so what the origin is spared.\n"       \
    "It needs no running server, and touches no disk of the cache."

command_fn command_replay;
