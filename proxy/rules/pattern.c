#include "proxy/rules/pattern.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>
#include <pthread.h>
#include <stdlib.h>

/* Matching runs on an event loop, with a subject that a client chose. */
enum {
    MATCH_STEPS_MAX = 100000,
    MATCH_HEAP_KIB_MAX = 1024,
};

struct pattern {
    pcre2_code *code;
    pcre2_match_context *limits;
    bool is_native; /* JIT is not available on every CPU, nor under every sandbox */
    char source[];
};

static pthread_once_t scratch_once = PTHREAD_ONCE_INIT;
static pthread_key_t scratch_key;
static bool have_scratch_key;

static void free_scratch(void *scratch)
{
    pcre2_match_data_free(scratch);
}

static void create_scratch_key(void)
{
    have_scratch_key = pthread_key_create(&scratch_key, free_scratch) == 0;
}

/* PCRE2 writes to the match data, so each thread has its own. */
static pcre2_match_data *thread_scratch(void)
{
    pcre2_match_data *scratch = pthread_getspecific(scratch_key);
    if (scratch)
        return scratch;
    scratch = pcre2_match_data_create(2, NULL);
    if (scratch && pthread_setspecific(scratch_key, scratch) != 0) {
        pcre2_match_data_free(scratch);
        return NULL;
    }
    return scratch;
}

static void pattern_free(struct pattern *pattern)
{
    pcre2_code_free(pattern->code);
    pcre2_match_context_free(pattern->limits);
    free(pattern);
}

static bool compile(struct pattern *pattern, struct buf *problem)
{
    /* A decoded path can hold a line feed, which must not change what . and $ mean. */
    uint32_t options = PCRE2_DOTALL | PCRE2_DOLLAR_ENDONLY | PCRE2_NEVER_UTF;
    int error;
    PCRE2_SIZE offset;
    pattern->code = pcre2_compile((PCRE2_SPTR)pattern->source, PCRE2_ZERO_TERMINATED, options,
                                  &error, &offset, NULL);
    if (!pattern->code) {
        PCRE2_UCHAR message[256];
        pcre2_get_error_message(error, message, sizeof message);
        buf_printf(problem, "not a regular expression: %s at offset %zu", (char *)message, offset);
        return false;
    }
    pattern->limits = pcre2_match_context_create(NULL);
    if (!pattern->limits) {
        buf_add(problem, STR("out of memory"));
        return false;
    }
    pcre2_set_match_limit(pattern->limits, MATCH_STEPS_MAX);
    pcre2_set_heap_limit(pattern->limits, MATCH_HEAP_KIB_MAX);
    size_t native_size = 0;
    if (pcre2_jit_compile(pattern->code, PCRE2_JIT_COMPLETE) == 0)
        pcre2_pattern_info(pattern->code, PCRE2_INFO_JITSIZE, &native_size);
    pattern->is_native = native_size > 0;
    return true;
}

struct pattern *pattern_new(struct str source, struct buf *problem)
{
    pthread_once(&scratch_once, create_scratch_key);
    struct pattern *pattern = have_scratch_key ? calloc(1, sizeof *pattern + source.len + 1) : NULL;
    if (!pattern) {
        buf_add(problem, STR("out of memory"));
        return NULL;
    }
    str_copy(pattern->source, source.len + 1, source);
    if (!compile(pattern, problem)) {
        pattern_free(pattern);
        return NULL;
    }
    return pattern;
}

enum pattern_result pattern_search(const struct pattern *pattern, struct str subject,
                                   struct str *group)
{
    pcre2_match_data *scratch = thread_scratch();
    if (!scratch)
        return PATTERN_GAVE_UP;
    int status = (pattern->is_native ? pcre2_jit_match : pcre2_match)(
        pattern->code, (PCRE2_SPTR)subject.ptr, subject.len, 0, 0, scratch, pattern->limits);
    if (status < 0)
        return status == PCRE2_ERROR_NOMATCH ? PATTERN_MISSED : PATTERN_GAVE_UP;
    const PCRE2_SIZE *offsets = pcre2_get_ovector_pointer(scratch);
    *group = status == 1 ? STR("") : str_skip(str_take(subject, offsets[3]), offsets[2]);
    return PATTERN_MATCHED;
}

bool patterns_add(struct patterns *patterns, struct str source, struct buf *problem)
{
    if (patterns->count == PATTERNS_MAX) {
        buf_printf(problem, "a rule has at most %d patterns", PATTERNS_MAX);
        return false;
    }
    struct pattern *pattern = pattern_new(source, problem);
    if (pattern)
        patterns->items[patterns->count++] = pattern;
    return pattern != NULL;
}

enum pattern_result patterns_match(const struct patterns *patterns, struct str subject)
{
    enum pattern_result result = PATTERN_MISSED;
    for (size_t i = 0; i < patterns->count && result != PATTERN_MATCHED; i++) {
        struct str unused;
        enum pattern_result own = pattern_search(patterns->items[i], subject, &unused);
        result = own == PATTERN_MISSED ? result : own;
    }
    return result;
}

void patterns_free(struct patterns *patterns)
{
    while (patterns->count > 0)
        pattern_free(patterns->items[--patterns->count]);
}

const char *pattern_source(const struct pattern *pattern)
{
    return pattern->source;
}
