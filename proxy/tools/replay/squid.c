/*
 * Squid's native access log, which wisecache writes too:
 *
 *   time elapsed client result/status bytes method URL ...
 *
 * Objects are laid in the log in the order in which they first appear, as the store would.
 */
#include "proxy/tools/replay/trace.h"

#include "base/hash.h"
#include "base/numbers.h"

enum word {
    TIME,
    ELAPSED,
    CLIENT,
    RESULT,
    BYTES,
    METHOD,
    URL,
    WORDS,
};

enum {
    OBJECT_BYTES_MIN = 512, /* a record has at least its head */
    HEAD_CHANGE_MAX =
        256, /* the bytes in a line include a head, which differs from reply to reply */
};

#define OBJECT_BYTES_MAX ((uint64_t)1 << 36)

static struct str next_word(struct str *rest)
{
    *rest = str_trim(*rest);
    size_t length = 0;
    while (length < rest->len && rest->ptr[length] != ' ' && rest->ptr[length] != '\t')
        length++;
    struct str word = str_take(*rest, length);
    *rest = str_skip(*rest, length);
    return word;
}

static bool has(struct str result, const char *text)
{
    return memmem(result.ptr, result.len, text, strlen(text)) != NULL;
}

/* The first row whose text is in the result decides. */
static bool kind_of(struct str result, enum access_kind *kind)
{
    static const struct {
        const char *text;
        enum access_kind kind;
    } rows[] = {
        {"REFRESH_UNMODIFIED", ACCESS_REVALIDATION},
        {"REFRESH_HIT", ACCESS_REVALIDATION},
        {"REFRESH_MODIFIED", ACCESS_FILL},
        {"REFRESH_FAIL_OLD", ACCESS_READ},
        {"HIT", ACCESS_READ},
        {"MISS", ACCESS_FILL},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        if (has(result, rows[i].text)) {
            *kind = rows[i].kind;
            return true;
        }
    }
    return false;
}

/* A purge, or an unsafe method that succeeded. */
static bool invalidates(struct str method, uint64_t status)
{
    static const char *const methods[] = {"PURGE", "POST", "PUT", "PATCH", "DELETE"};
    for (size_t i = 0; i < COUNT_OF(methods); i++)
        if (str_equal(method, str_of(methods[i])))
            return status >= 200 && status < 400;
    return false;
}

static void remove_object(struct trace *trace, uint64_t key)
{
    struct trace_mark *object = trace_find_mark(trace, key);
    if (object && !object->is_removed) {
        object->is_removed = true;
        trace_add_removal(trace, key, object->size);
    }
}

/* Any other miss is of a body that a larger store could have kept. */
static bool is_new_version(struct str result, uint64_t old_size, uint64_t size)
{
    return has(result, "REFRESH") || size > old_size + HEAD_CHANGE_MAX ||
           old_size > size + HEAD_CHANGE_MAX;
}

/* A hit on an object that the log has not shown yet finds it on disk. */
static void add(struct trace *trace, struct str result, struct access access)
{
    struct trace_mark *object = trace_mark(trace, access.object);
    if (!object)
        return;
    bool is_fill = access.kind == ACCESS_FILL;
    if (object->size > 0 && is_fill && is_new_version(result, object->size, access.size))
        remove_object(trace, access.object);
    if (object->size == 0 || is_fill)
        *object = (struct trace_mark){.where = trace->end, .size = access.size};
    object->is_removed = false;
    access.position = object->where;
    access.size = object->size;
    access.may_update = access.kind == ACCESS_REVALIDATION;
    trace_add(trace, access);
}

const char *squid_read_line(struct trace *trace, struct str line)
{
    struct str words[WORDS];
    for (enum word word = 0; word < WORDS; word++)
        if ((words[word] = next_word(&line)).len == 0)
            return "it has fewer than seven fields";

    struct access access = {0};
    uint64_t status, bytes;
    struct str result = str_cut(&words[RESULT], '/');
    if (!trace_parse_time(words[TIME], &access.time_us))
        return "its first field is not a time in seconds";
    if (!str_to_number(words[RESULT], &status))
        return "its fourth field is not a result and a status, such as TCP_HIT/200";
    if (!str_to_number(words[BYTES], &bytes) || bytes > OBJECT_BYTES_MAX)
        return "its fifth field is not a size of at most 64G";

    access.object = hash_text(words[URL]);
    access.size = u64_max(bytes, OBJECT_BYTES_MIN);
    if (invalidates(words[METHOD], status))
        remove_object(trace, access.object);
    bool is_wanted = str_equal(words[METHOD], STR("GET")) && kind_of(result, &access.kind);
    if (is_wanted &&
        (status == 200 || status == 206 || (status == 304 && access.kind != ACCESS_FILL)))
        add(trace, result, access);
    else
        trace->ignored_lines++;
    return NULL;
}
