#include "proxy/rules/mirror.h"

#include <stdlib.h>

/*
 * Takes a byte off `text`. apt escapes + and ~ where other clients don't, so those two are decoded.
 * Other escapes stay: an origin that answered one spelling differently would spoil the shared key.
 */
static char take_byte(struct str *text)
{
    int escaped = path_escape_at(*text);
    bool folds = escaped == '+' || escaped == '~';
    char c = (char)(folds ? escaped : text->ptr[0]);
    *text = str_skip(*text, folds ? 3 : 1);
    return c;
}

const char *mirror_set_prefix(struct mirror *mirror, struct str prefix)
{
    size_t length = 0;
    while (prefix.len > 0) {
        struct str segment = str_cut(&prefix, '/');
        if (segment.len == 0 || str_equal(segment, STR(".")) || str_equal(segment, STR("..")))
            return "a prefix can't have an empty, . or .. segment";
        if (length + 1 + segment.len > MIRROR_PREFIX_MAX)
            return "the prefix is too long";
        mirror->prefix[length++] = '/';
        while (segment.len > 0) {
            char c = take_byte(&segment);
            if (c <= ' ' || c > '~' || strchr("%?#\\*$", c))
                return "a prefix is a plain path, without escapes, wildcards, variables or a query";
            mirror->prefix[length++] = c;
        }
    }
    mirror->prefix[length] = '\0';
    return NULL;
}

const char *mirrors_add(struct mirrors *mirrors, const struct mirror *mirror)
{
    if (mirrors->count == MIRRORS_MAX)
        return "a rule has at most 1024 mirrors";
    struct mirror *items = realloc(mirrors->items, (mirrors->count + 1) * sizeof *items);
    if (!items)
        return "out of memory";
    mirrors->items = items;
    items[mirrors->count++] = *mirror;
    return domains_add(&mirrors->hosts, &mirror->host);
}

static bool has_port(const struct mirror *mirror, const struct url *url)
{
    return url->port == (mirror->port ? mirror->port : scheme_port(url->scheme));
}

static bool remove_prefix(struct str *path, const char *prefix)
{
    for (; *prefix; prefix++) {
        if (path->len == 0 || take_byte(path) != *prefix)
            return false;
    }
    return str_starts_with(*path, STR("/"));
}

bool mirrors_find(const struct mirrors *mirrors, const struct url *url, const struct path *path,
                  struct str *file)
{
    /* With a final dot, a name can reach another machine, or another site on the same one. */
    if (path->shape != PATH_PLAIN || str_ends_with(url->host, STR(".")) ||
        !domains_match(mirrors->hosts, url->host))
        return false;
    bool found = false;
    for (size_t i = 0; i < mirrors->count; i++) {
        const struct mirror *mirror = &mirrors->items[i];
        struct str rest = path->written;
        if (has_port(mirror, url) && remove_prefix(&rest, mirror->prefix) &&
            (!found || rest.len < file->len) && domain_matches(&mirror->host, url->host)) {
            *file = rest;
            found = true;
        }
    }
    return found;
}

void mirror_write_file(struct buf *key, struct str file)
{
    while (file.len > 0) {
        int escaped = path_escape_at(file);
        char c = take_byte(&file);
        if (c == '%' && escaped >= 0) {
            buf_printf(key, "%%%02X", (unsigned)escaped);
            file = str_skip(file, 2);
        } else {
            buf_add_char(key, c);
        }
    }
}

void mirrors_free(struct mirrors *mirrors)
{
    free(mirrors->items);
    domains_free(mirrors->hosts);
    *mirrors = (struct mirrors){0};
}
