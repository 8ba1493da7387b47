#include "proxy/rules/path.h"

static int hex_value(char c)
{
    c = ascii_lower(c);
    if (c >= '0' && c <= '9')
        return c - '0';
    return c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

int path_escape_at(struct str text)
{
    if (text.len < 3 || text.ptr[0] != '%')
        return -1;
    int high = hex_value(text.ptr[1]);
    int low = hex_value(text.ptr[2]);
    return high < 0 || low < 0 ? -1 : high * 16 + low;
}

void path_decode(struct buf *out, struct str text)
{
    while (text.len > 0) {
        int escaped = path_escape_at(text);
        buf_add_char(out, (char)(escaped < 0 ? text.ptr[0] : escaped));
        text = str_skip(text, escaped < 0 ? 1 : 3);
    }
}

static bool needs_resolving(struct str written)
{
    bool after_slash = false;
    for (size_t i = 0; i < written.len; i++) {
        char c = written.ptr[i];
        if (c == '%' || c == '\\' || (after_slash && (c == '/' || c == '.')))
            return true;
        after_slash = c == '/';
    }
    return false;
}

/* The peculiarities of a path. */
struct oddities {
    bool separator; /* one that only some origins take for one: %2F, a backslash, a second slash */
    bool byte;      /* a control character, or a % that a second decoding would act on */
    bool dot;       /* a segment that some origin takes for "." or ".." */
    bool climb;     /* such a segment that starts with ".." */
};

static bool has_escaped(struct str written, char c)
{
    for (size_t i = 0; i < written.len; i++) {
        if (path_escape_at(str_skip(written, i)) == c)
            return true;
    }
    return false;
}

static void inspect_bytes(struct buf *decoded, struct oddities *odd)
{
    for (size_t i = 0; i < decoded->len; i++) {
        unsigned char c = (unsigned char)decoded->ptr[i];
        odd->byte |= c < ' ' || c == 127 || c == '%';
        if (c == '\\') {
            decoded->ptr[i] = '/';
            odd->separator = true;
        }
    }
}

/* Works in place, as the result is never longer than what has been read of the path. */
static void remove_dot_segments(struct buf *path, struct oddities *odd)
{
    struct str rest = str_skip(buf_str(path), 1);
    size_t length = 1;
    for (bool last = false; !last;) {
        last = !str_contains(rest, '/');
        struct str segment = str_cut(&rest, '/');
        struct str parameters = segment;
        struct str name = str_cut(&parameters, ';'); /* servlet containers read "..;x" as ".." */
        bool climbs = str_equal(name, STR(".."));
        if (climbs || str_equal(name, STR("."))) {
            odd->dot = true;
            odd->climb |= climbs;
            odd->separator |= name.len < segment.len;
            if (climbs && length > 1)
                length = (size_t)((char *)memrchr(path->ptr, '/', length - 1) - path->ptr) + 1;
        } else if (segment.len == 0) {
            odd->separator |= !last;
        } else {
            memmove(path->ptr + length, segment.ptr, segment.len);
            length += segment.len;
            if (!last)
                path->ptr[length++] = '/';
        }
    }
    path->len = length;
}

void path_read(struct path *path, struct str target)
{
    struct str written = str_cut(&target, '?');
    if (written.len == 0)
        written = STR("/");
    *path = (struct path){.written = written, .meant = written, .shape = PATH_PLAIN};
    if (!needs_resolving(written))
        return;

    path_decode(&path->storage, written);
    if (path->storage.failed) {
        path->shape = PATH_AMBIGUOUS;
        return;
    }
    struct oddities odd = {.separator = has_escaped(written, '/')};
    inspect_bytes(&path->storage, &odd);
    remove_dot_segments(&path->storage, &odd);
    path->meant = buf_str(&path->storage);
    if (odd.climb && (odd.separator || has_escaped(written, '.')))
        path->shape = PATH_AMBIGUOUS;
    else if (odd.separator || odd.byte || odd.dot)
        path->shape = PATH_INDIRECT;
}

void path_free(struct path *path)
{
    buf_free(&path->storage);
}
