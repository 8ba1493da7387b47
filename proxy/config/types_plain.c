/* Numbers, choices and words. */
#include <ctype.h>
#include <stdlib.h>
#include <uv.h>

#include "proxy/config/config.h"
#include "proxy/config/quantity.h"
#include "proxy/config/text.h"
#include "proxy/config/types.h"

bool value_check(const struct value *value, const char *problem)
{
    return !problem || report_error(value->report, "\"%.*s\": %s", EXCERPT(value->text), problem);
}

bool value_check_range(const struct value *value, uint64_t number)
{
    const struct setting *setting = value->setting;
    if (number >= setting->min && number <= setting->max)
        return true;
    struct buf range = {0};
    setting->type->write_bound(&range, setting->min);
    buf_add(&range, STR(" to "));
    setting->type->write_bound(&range, setting->max);
    report_error(value->report, "\"%.*s\": out of range; it can be %.*s", EXCERPT(value->text),
                 STR_ARGS(buf_str(&range)));
    buf_free(&range);
    return false;
}

bool value_choose(const struct value *value, const char *const *names, unsigned *index)
{
    for (*index = 0; names[*index]; ++*index) {
        if (str_equal_nocase(value->text, str_of(names[*index])))
            return true;
    }
    struct buf choices = {0};
    for (size_t i = 0; names[i]; i++)
        buf_printf(&choices, "%s%s", i == 0 ? "" : names[i + 1] ? ", " : " or ", names[i]);
    report_error(value->report, "\"%.*s\": expected %.*s", EXCERPT(value->text),
                 STR_ARGS(buf_str(&choices)));
    buf_free(&choices);
    return false;
}

bool value_copy(const struct value *value, struct str text, char **copy)
{
    *copy = strndup(text.ptr, text.len);
    return *copy || report_error(value->report, "out of memory");
}

static bool read_whole_number(const struct value *value, uint64_t *number)
{
    if (!str_to_number(value->text, number))
        return value_check(value, "expected a whole number, in digits alone");
    return value_check_range(value, *number);
}

static bool read_count(const struct value *value)
{
    uint64_t number;
    if (!read_whole_number(value, &number))
        return false;
    *(unsigned *)value->member = (unsigned)number;
    return true;
}

static void write_count(struct buf *out, const void *member)
{
    buf_add_number(out, *(const unsigned *)member);
}

const struct type type_count = {"number", ONE_VALUE, read_count, write_count, NULL, buf_add_number};

static bool read_threads(const struct value *value)
{
    if (!text_is_among(value->text, "auto"))
        return read_count(value);
    unsigned cores = uv_available_parallelism();
    *(unsigned *)value->member =
        cores < value->setting->max ? cores : (unsigned)value->setting->max;
    return true;
}

const struct type type_threads = {"`auto` or a number", ONE_VALUE, read_threads,
                                  write_count,          NULL,      buf_add_number};

static bool read_threshold(const struct value *value)
{
    int *threshold = value->member;
    uint64_t number;
    if (text_is_among(value->text, "auto"))
        *threshold = STORE_THRESHOLD_AUTO;
    else if (text_is_among(value->text, OFF_WORDS))
        *threshold = STORE_THRESHOLD_OFF;
    else if (!str_to_number(value->text, &number))
        return value_check(value, "expected auto, off or a whole number");
    else if (value_check_range(value, number))
        *threshold = (int)number;
    else
        return false;
    return true;
}

static void write_threshold(struct buf *out, const void *member)
{
    int threshold = *(const int *)member;
    if (threshold == STORE_THRESHOLD_AUTO || threshold == STORE_THRESHOLD_OFF)
        buf_add(out, threshold == STORE_THRESHOLD_AUTO ? STR("auto") : STR("off"));
    else
        buf_add_number(out, (uint64_t)threshold);
}

const struct type type_threshold = {
    "`auto`, `off` or a number", ONE_VALUE, read_threshold, write_threshold, NULL, buf_add_number};

static bool read_size(const struct value *value)
{
    uint64_t *bytes = value->member;
    return value_check(value, size_read(value->text, bytes)) && value_check_range(value, *bytes);
}

static void write_size(struct buf *out, const void *member)
{
    size_write(out, *(const uint64_t *)member);
}

const struct type type_size = {"size", ONE_VALUE, read_size, write_size, NULL, size_write};

static bool read_rate(const struct value *value)
{
    struct value size = *value;
    struct str period = value->text;
    struct str amount = str_trim(str_cut(&period, '/'));
    if (text_is_among(str_trim(period), "s sec second"))
        size.text = amount;
    return read_size(&size);
}

const struct type type_rate = {"size a second", ONE_VALUE, read_rate, write_size, NULL, size_write};

static bool read_duration(const struct value *value)
{
    uint64_t *ms = value->member;
    return value_check(value, duration_read(value->text, ms)) && value_check_range(value, *ms);
}

static void write_duration(struct buf *out, const void *member)
{
    duration_write(out, *(const uint64_t *)member);
}

const struct type type_duration = {"duration",     ONE_VALUE, read_duration,
                                   write_duration, NULL,      duration_write};

static bool read_flag(const struct value *value)
{
    bool *flag = value->member;
    *flag = text_is_among(value->text, ON_WORDS " 1");
    return *flag || text_is_among(value->text, OFF_WORDS " 0") ||
           value_check(value, "expected yes or no");
}

static void write_flag(struct buf *out, const void *member)
{
    buf_add(out, *(const bool *)member ? STR("yes") : STR("no"));
}

const struct type type_flag = {.name = "`yes` or `no`", .read = read_flag, .write = write_flag};

static const char *const policy_names[] = {
    [POLICY_LRU] = "lru", [POLICY_RCT] = "rct", [POLICY_SWT] = "swt", [POLICY_SRT] = "srt", NULL,
};

static bool read_policy(const struct value *value)
{
    unsigned index;
    if (!value_choose(value, policy_names, &index))
        return false;
    *(enum cache_policy *)value->member = (enum cache_policy)index;
    return true;
}

static void write_policy(struct buf *out, const void *member)
{
    buf_add(out, str_of(policy_names[*(const enum cache_policy *)member]));
}

const struct type type_policy = {
    .name = "`lru`, `rct`, `swt` or `srt`", .read = read_policy, .write = write_policy};

static const char *const log_format_names[] = {[LOG_SQUID] = "squid", [LOG_JSON] = "json", NULL};

static bool read_log_format(const struct value *value)
{
    unsigned index;
    if (!value_choose(value, log_format_names, &index))
        return false;
    *(enum log_format *)value->member = (enum log_format)index;
    return true;
}

static void write_log_format(struct buf *out, const void *member)
{
    buf_add(out, str_of(log_format_names[*(const enum log_format *)member]));
}

const struct type type_log_format = {
    .name = "`squid` or `json`", .read = read_log_format, .write = write_log_format};

static bool read_name(const struct value *value)
{
    struct domain name;
    if (text_is_among(value->text, "auto"))
        return true;
    if (domain_parse(&name, value->text) || name.scope != DOMAIN_ITSELF ||
        str_contains(value->text, ':') || value->text.len > CONFIG_NAME_MAX)
        return value_check(value, "expected up to 64 letters, digits, dots, - and _");
    return value_copy(value, value->text, value->member);
}

void write_text_or_auto(struct buf *out, const void *member)
{
    const char *name = *(char *const *)member;
    buf_add(out, name ? str_of(name) : STR("auto"));
}

void release_text(void *member)
{
    free(*(char **)member);
}

const struct type type_name = {.name = "`auto` or a name",
                               .read = read_name,
                               .write = write_text_or_auto,
                               .release = release_text};

/* Whether the user exists matters only to a server that starts as root, so that is asked then. */
static bool read_user(const struct value *value)
{
    bool is_valid = value->text.len <= CONFIG_NAME_MAX;
    for (size_t i = 0; i < value->text.len; i++)
        is_valid &= isalnum((unsigned char)value->text.ptr[i]) ||
                    str_contains(STR("._-@$"), value->text.ptr[i]);
    if (!is_valid)
        return value_check(value, "expected a user's name or number");
    return value_copy(value, value->text, value->member);
}

static void write_user(struct buf *out, const void *member)
{
    buf_add(out, str_of(*(char *const *)member));
}

const struct type type_user = {
    .name = "user", .read = read_user, .write = write_user, .release = release_text};
