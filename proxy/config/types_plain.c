/* Numbers and words. */
#include <ctype.h>
#include <stdlib.h>
#include <uv.h>

#include "proxy/config/config.h"
#include "proxy/config/quantity.h"
#include "proxy/config/text.h"
#include "proxy/config/types.h"
#include "storage/raid/block.h"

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

const struct type type_count = {
    .name = "number", .read = read_count, .write = write_count, .write_bound = buf_add_number};

static bool read_count_or_auto(const struct value *value)
{
    if (!text_is_among(value->text, "auto"))
        return read_count(value);
    *(unsigned *)value->member = 0;
    return true;
}

static void write_count_or_auto(struct buf *out, const void *member)
{
    if (*(const unsigned *)member == 0)
        buf_add(out, STR("auto"));
    else
        write_count(out, member);
}

const struct type type_count_or_auto = {.name = "`auto` or a number",
                                        .read = read_count_or_auto,
                                        .write = write_count_or_auto,
                                        .write_bound = buf_add_number};

static bool read_threads(const struct value *value)
{
    if (!text_is_among(value->text, "auto"))
        return read_count(value);
    unsigned cores = uv_available_parallelism();
    *(unsigned *)value->member =
        cores < value->setting->max ? cores : (unsigned)value->setting->max;
    return true;
}

const struct type type_threads = {.name = "`auto` or a number",
                                  .read = read_threads,
                                  .write = write_count,
                                  .write_bound = buf_add_number};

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

const struct type type_threshold = {.name = "`auto`, `off` or a number",
                                    .read = read_threshold,
                                    .write = write_threshold,
                                    .write_bound = buf_add_number};

static bool read_size(const struct value *value)
{
    uint64_t *bytes = value->member;
    return value_check(value, size_read(value->text, bytes)) && value_check_range(value, *bytes);
}

static void write_size(struct buf *out, const void *member)
{
    size_write(out, *(const uint64_t *)member);
}

const struct type type_size = {
    .name = "size", .read = read_size, .write = write_size, .write_bound = size_write};

static bool read_whole_blocks(const struct value *value)
{
    return read_size(value) && (*(uint64_t *)value->member % BLOCK_BYTES == 0 ||
                                value_check(value, "expected a multiple of 4K"));
}

const struct type type_line_size = {
    .name = "size", .read = read_whole_blocks, .write = write_size, .write_bound = size_write};

#define BITS_ADVICE "rates are in bytes a second, not bits: 100 Mbit/s is about 11M"

static bool ends_with_any(struct str text, const char *endings)
{
    for (struct str rest = str_of(endings); rest.len > 0;) {
        if (str_ends_with(text, str_cut(&rest, ' ')))
            return true;
    }
    return false;
}

/* "Mb" is a megabyte in any size, but in a rate its writer may well mean bits. */
static bool read_rate(const struct value *value)
{
    struct value size = *value;
    struct str period = value->text;
    struct str amount = str_trim(str_cut(&period, '/'));
    if (text_is_among(str_trim(period), "s sec second"))
        size.text = amount;
    if (ends_with_any(size.text, "bit bits bps"))
        return value_check(value, BITS_ADVICE);
    if (ends_with_any(size.text, "Kb Mb Gb"))
        report_warning(value->report, "\"%.*s\": " BITS_ADVICE, EXCERPT(value->text));
    return read_size(&size);
}

const struct type type_rate = {
    .name = "size a second", .read = read_rate, .write = write_size, .write_bound = size_write};

static bool read_duration(const struct value *value)
{
    uint64_t *ms = value->member;
    return value_check(value, duration_read(value->text, ms)) && value_check_range(value, *ms);
}

static void write_duration(struct buf *out, const void *member)
{
    duration_write(out, *(const uint64_t *)member);
}

const struct type type_duration = {.name = "duration",
                                   .read = read_duration,
                                   .write = write_duration,
                                   .write_bound = duration_write};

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
