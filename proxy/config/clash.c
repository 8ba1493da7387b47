#include "proxy/config/clash.h"

#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/buf.h"
#include "storage/member/nbd_url.h"

bool listeners_clash(const struct address *a, const struct address *b)
{
    return a->any.sa_family == b->any.sa_family && address_port(a) == address_port(b) &&
           (address_same_ip(a, b) || address_is_unspecified(a) || address_is_unspecified(b));
}

/* Spells a path in one way, although its last parts may not exist yet. */
static void write_resolved(struct buf *out, const char *path)
{
    char resolved[PATH_MAX];
    if (path[0] != '/' && realpath(".", resolved) && resolved[1] != '\0')
        buf_add(out, str_of(resolved));
    for (struct str rest = str_of(path); rest.len > 0 && !out->failed;) {
        struct str part = str_cut(&rest, '/');
        if (str_equal(part, STR(".."))) {
            while (out->len > 0 && out->ptr[--out->len] != '/')
                continue;
        } else if (part.len > 0 && !str_equal(part, STR("."))) {
            buf_printf(out, "/%.*s", STR_ARGS(part));
            if (buf_terminated(out) && realpath(out->ptr, resolved)) {
                buf_clear(out);
                buf_add(out, str_of(resolved[1] ? resolved : ""));
            }
        }
    }
}

bool paths_clash(const char *a, const char *b)
{
    if (nbd_url_is_meant(a) || nbd_url_is_meant(b))
        return nbd_url_same(a, b);
    struct stat x;
    struct stat y;
    if (stat(a, &x) == 0 && stat(b, &y) == 0) {
        if (S_ISBLK(x.st_mode) && S_ISBLK(y.st_mode))
            return x.st_rdev == y.st_rdev;
        return x.st_dev == y.st_dev && x.st_ino == y.st_ino;
    }
    struct buf first = {0};
    struct buf second = {0};
    write_resolved(&first, a);
    write_resolved(&second, b);
    bool same = !first.failed && !second.failed && str_equal(buf_str(&first), buf_str(&second));
    buf_free(&first);
    buf_free(&second);
    return same;
}
