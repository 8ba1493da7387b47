/* The program finds its file by its own place, so that a build in a checkout never reads it. */
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "proxy/config/config.h"

static bool remove_suffix(struct str *text, struct str suffix)
{
    bool has_it = str_ends_with(*text, suffix);
    text->len -= has_it ? suffix.len : 0;
    return has_it;
}

const char *config_installed_path(void)
{
    static _Thread_local char path[PATH_MAX];
    char program[PATH_MAX];
    ssize_t length = readlink("/proc/self/exe", program, sizeof program);
    struct str prefix = {program, length > 0 ? (size_t)length : 0};
    if (!remove_suffix(&prefix, STR("/bin/wisecache")))
        return NULL;
    remove_suffix(&prefix, STR("/usr"));
    if (snprintf(path, sizeof path, "%.*s/etc/wisecache/wisecache.conf", STR_ARGS(prefix)) >=
        PATH_MAX)
        return NULL;
    /* A file that can't be read must be reported, and not silently replaced by the defaults. */
    return access(path, F_OK) == 0 || errno != ENOENT ? path : NULL;
}
