#include "proxy/server/allocator.h"

#ifdef SANITIZED

void allocator_start(void)
{
}

void allocator_shrink(void)
{
}

#else

#include <jemalloc/jemalloc.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>

#include "proxy/log/log.h"

const char *malloc_conf = "max_background_threads:1,dirty_decay_ms:5000";

void allocator_start(void)
{
    bool is_on = true;
    int error = mallctl("background_thread", NULL, NULL, &is_on, sizeof is_on);
    if (error != 0)
        log_warning("cannot start jemalloc's thread: %s. An idle server will keep the memory that "
                    "it has freed.",
                    strerror(error));
}

void allocator_shrink(void)
{
    char command[32];
    snprintf(command, sizeof command, "arena.%d.purge", MALLCTL_ARENAS_ALL);
    prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    mallctl(command, NULL, NULL, NULL, 0);
}

#endif
