#include "proxy/tools/replay/plan.h"
#include "proxy/config/quantity.h"

#include <inttypes.h>
#include <stdarg.h>

#include "proxy/tools/replay/trace.h"
#include "storage/options.h"

enum {
    DEFAULT_REQUESTS = 100000,
    RATE_MAX = 1000000,
    STORE_BYTES_MIN = 16 * 1024 * 1024,
};

__attribute__((format(printf, 2, 3))) static bool refuse(struct plan *plan, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(plan->fault, sizeof plan->fault, format, arguments);
    va_end(arguments);
    return false;
}

static bool read_number(struct plan *plan, struct str key, struct str text, uint64_t min,
                        uint64_t max, uint64_t *number)
{
    return (str_to_number(text, number) && *number >= min && *number <= max) ||
           refuse(plan, "%.*s must be a number from %" PRIu64 " to %" PRIu64, STR_ARGS(key), min,
                  max);
}

static bool check_value(struct plan *plan, const struct axis *axis, struct str value)
{
    uint64_t number;
    if (str_equal(axis->key, STR("disks")))
        return read_number(plan, axis->key, value, 1, STORE_MEMBERS_MAX, &number);
    if (str_equal(axis->key, STR("rate")))
        return read_number(plan, axis->key, value, 1, RATE_MAX, &number);
    if (str_equal(axis->key, STR("size")))
        return (!size_read(value, &number) && number >= STORE_BYTES_MIN &&
                number <= TRACE_BYTES_MAX) ||
               refuse(plan, "size must be from 16M to 16T, such as 100G");
    if (!axis_is_setting(axis))
        return refuse(plan,
                      "\"%.*s\" is not a SECTION.KEY, size, disks, rate, requests, seed or format",
                      STR_ARGS(str_take(axis->key, 100)));
    return value.len > 0 || refuse(plan, "%.*s has an empty value", STR_ARGS(axis->key));
}

static bool add_axis(struct plan *plan, struct str key, struct str values)
{
    for (size_t i = 0; i < plan->axis_count; i++)
        if (str_equal_nocase(plan->axes[i].key, key))
            return refuse(plan, "%.*s is given twice; separate its values with commas",
                          STR_ARGS(key));
    if (plan->axis_count == PLAN_AXES_MAX)
        return refuse(plan, "at most %d keys can be varied; fix others with --set", PLAN_AXES_MAX);

    struct axis *axis = &plan->axes[plan->axis_count++];
    *axis = (struct axis){key, values, 0};
    do {
        if (!check_value(plan, axis, str_trim(str_cut(&values, ','))))
            return false;
        axis->count++;
    } while (values.len > 0);
    plan->runs *= axis->count;
    return plan->runs <= PLAN_RUNS_MAX ||
           refuse(plan, "that makes more than %d combinations", PLAN_RUNS_MAX);
}

static bool read_word(struct plan *plan, const char *word)
{
    struct str value = str_of(word), key = str_cut(&value, '=');
    if (!strchr(word, '='))
        return refuse(plan, "\"%.100s\" is not KEY=VALUE, and only one source can be replayed",
                      word);
    if (str_equal(key, STR("requests")))
        return read_number(plan, key, value, 1, TRACE_ACCESSES_MAX, &plan->requests);
    if (str_equal(key, STR("seed")))
        return read_number(plan, key, value, 0, INT64_MAX, &plan->seed);
    if (!str_equal(key, STR("format")))
        return add_axis(plan, key, value);
    plan->is_csv = str_equal_nocase(value, STR("csv"));
    return plan->is_csv || str_equal_nocase(value, STR("table")) ||
           refuse(plan, "format must be table or csv");
}

bool plan_parse(struct plan *plan, const char *const *words, size_t count)
{
    *plan = (struct plan){.source = words[0], .runs = 1, .requests = DEFAULT_REQUESTS, .seed = 1};
    for (size_t i = 1; i < count; i++)
        if (!read_word(plan, words[i]))
            return false;
    return plan->axis_count > 0 || add_axis(plan, STR("cache.policy"), STR("lru,rct,swt,srt"));
}

struct str plan_value(const struct plan *plan, size_t run, size_t axis)
{
    for (size_t later = axis + 1; later < plan->axis_count; later++)
        run /= plan->axes[later].count;
    struct str values = plan->axes[axis].values;
    for (size_t skipped = run % plan->axes[axis].count; skipped > 0; skipped--)
        str_cut(&values, ',');
    return str_trim(str_cut(&values, ','));
}

uint64_t plan_number(const struct plan *plan, size_t run, const char *key, uint64_t otherwise)
{
    uint64_t number;
    for (size_t axis = 0; axis < plan->axis_count; axis++)
        if (str_equal(plan->axes[axis].key, str_of(key)) &&
            str_to_number(plan_value(plan, run, axis), &number))
            return number;
    return otherwise;
}

uint64_t plan_size(const struct plan *plan, size_t run)
{
    uint64_t bytes;
    for (size_t axis = 0; axis < plan->axis_count; axis++)
        if (str_equal(plan->axes[axis].key, STR("size")) &&
            !size_read(plan_value(plan, run, axis), &bytes))
            return bytes;
    return 0;
}
