/*
 * Squid's native access log, which wisecache writes too:
 *
 *   time elapsed client result/status bytes method URL ...
 *
 * Objects are laid in the log in the order in which they first appear, as the store would.
 */
#include "proxy/tools/replay/trace.h"

#include "base/hash.h"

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
    OBJECT_BYTES_MIN = 512 /* a record has at least its head */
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
        if (memmem(result.ptr, result.len, rows[i].text, strlen(rows[i].text))) {
            *kind = rows[i].kind;
            return true;
        }
    }
    return false;
}

/* A hit on an object that the log has not shown yet finds it on disk. */
static void add(struct trace *trace, struct str url, struct access access, uint64_t bytes)
{
    struct trace_mark *object = trace_mark(trace, hash_text(url));
    if (!object)
        return;
    if (object->size == 0 || access.kind == ACCESS_FILL)
        *object =
            (struct trace_mark){trace->end, bytes > OBJECT_BYTES_MIN ? bytes : OBJECT_BYTES_MIN};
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

    bool is_wanted = str_equal(words[METHOD], STR("GET")) && kind_of(result, &access.kind);
    if (is_wanted &&
        (status == 200 || status == 206 || (status == 304 && access.kind != ACCESS_FILL)))
        add(trace, words[URL], access, bytes);
    else
        trace->ignored_lines++;
    return NULL;
}
