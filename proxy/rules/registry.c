#include "proxy/rules/registry.h"

#include <pthread.h>

#include "proxy/http/syntax.h"
#include "proxy/rules/pattern.h"
#include "proxy/rules/registry_table.h"

enum {
    DAY_SECONDS = 24 * 3600,
    FILE_LIFETIME = 365 * DAY_SECONDS,
    REISSUED_LIFETIME = 7 * DAY_SECONDS,
};

/* They last as long as the process. */
static struct pattern *compiled[REGISTRY_ROWS_MAX];
static bool is_compiled;

static void compile_rows(void)
{
    struct buf problem = {0};
    is_compiled = true;
    for (size_t i = 0; i < registry_row_count && is_compiled; i++) {
        compiled[i] = pattern_new(str_of(registry_rows[i].pattern), &problem);
        is_compiled = compiled[i] != NULL;
    }
    buf_free(&problem);
}

const char *registries_prepare(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, compile_rows);
    return is_compiled ? NULL : "out of memory";
}

static void read_hex(struct digest *digest, struct str text)
{
    for (size_t i = 0, count = 0; i < text.len; i++) {
        if (text.ptr[i] == '/')
            continue;
        uint8_t *byte = &digest->bytes[count++ / 2];
        *byte = (uint8_t)(*byte << 4 | syntax_hex_value(text.ptr[i]));
    }
}

/* Nix writes the last bits first. */
static void read_nix_digits(struct digest *digest, struct str text)
{
    static const char digits[] = "0123456789abcdfghijklmnpqrsvwxyz";
    for (size_t i = 0; i < text.len; i++) {
        size_t bit = (text.len - 1 - i) * 5;
        unsigned value = (unsigned)(strchr(digits, text.ptr[i]) - digits) << bit % 8;
        digest->bytes[bit / 8] |= (uint8_t)value;
        digest->bytes[bit / 8 + 1] |= (uint8_t)(value >> 8);
    }
}

static struct registry_path path_of_row(const struct registry_row *row, struct str digest)
{
    struct registry_path path = {
        .registry = row->registry,
        .role = row->role,
        .follows_redirects = row->role == ROLE_FILE || row->traits & TRAIT_FOLLOWS,
        .varies_by_accept = row->traits & TRAIT_NEGOTIATED,
        .is_shared = row->traits & TRAIT_SHARED,
        .digest.kind = row->digest,
    };
    if (row->role == ROLE_FILE)
        path.lifetime = row->traits & TRAIT_REISSUED ? REISSUED_LIFETIME : FILE_LIFETIME;
    if (row->digest != DIGEST_NONE)
        (row->traits & TRAIT_NIX_DIGITS ? read_nix_digits : read_hex)(&path.digest, digest);
    return path;
}

/* What the origin might read otherwise than the table does is left to the origin. */
struct registry_path registry_read_path(enum registry registry, const struct path *path)
{
    const struct registry_path doubtful = {.registry = registry, .role = ROLE_PASS};
    if (path->shape == PATH_AMBIGUOUS)
        return doubtful;
    for (size_t i = 0; i < registry_row_count; i++) {
        const struct registry_row *row = &registry_rows[i];
        struct str group;
        enum pattern_result result = row->registry == registry
                                         ? pattern_search(compiled[i], path->meant, &group)
                                         : PATTERN_MISSED;
        if (result == PATTERN_MISSED)
            continue;
        bool is_sure = path->shape == PATH_PLAIN || !(row->traits & TRAIT_SHARED);
        return result == PATTERN_MATCHED && is_sure ? path_of_row(row, group) : doubtful;
    }
    return (struct registry_path){.registry = registry};
}

struct str registry_token_in(enum registry registry, struct str path)
{
    const struct str mark = STR("/t/");
    const char *start = registry == REGISTRY_CONDA && path.len > 0
                            ? memmem(path.ptr, path.len, mark.ptr, mark.len)
                            : NULL;
    if (!start)
        return str_take(path, 0);
    struct str rest = str_skip(path, (size_t)(start - path.ptr) + mark.len);
    return (struct str){start, mark.len + str_cut(&rest, '/').len};
}
