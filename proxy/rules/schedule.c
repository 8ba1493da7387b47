#include "proxy/rules/schedule.h"

#include <time.h>

enum {
    DAYS = 7,
    EVERY_DAY = (1 << DAYS) - 1,
    DAY_MINUTES = 24 * 60,
    SHORT_NAME = 3,
};

#define EXPECTED "expected days, hours or both, such as Mon-Fri 08:00-16:00"

static const char *const day_names[DAYS] = {"Monday", "Tuesday",  "Wednesday", "Thursday",
                                            "Friday", "Saturday", "Sunday"};

struct week_time week_time_of(int64_t wall_ms)
{
    time_t seconds = (time_t)(wall_ms / 1000);
    struct tm local = {0};
    localtime_r(&seconds, &local);
    return (struct week_time){(unsigned)(local.tm_wday + DAYS - 1) % DAYS,
                              (unsigned)(local.tm_hour * 60 + local.tm_min)};
}

static bool read_day(struct str text, unsigned *day)
{
    for (*day = 0; *day < DAYS; ++*day) {
        if (text.len >= SHORT_NAME &&
            str_equal_nocase(text, str_take(str_of(day_names[*day]), text.len)))
            return true;
    }
    return false;
}

/* "Sat", or "Fri-Mon". */
static bool add_days(struct str text, uint8_t *days)
{
    struct str rest = text, first = str_cut(&rest, '-');
    unsigned day, last;
    if (!read_day(first, &day) || !read_day(first.len < text.len ? rest : first, &last))
        return false;
    for (*days |= (uint8_t)(1 << last); day != last; day = (day + 1) % DAYS)
        *days |= (uint8_t)(1 << day);
    return true;
}

static bool read_minute(struct str text, uint16_t *minute)
{
    uint64_t hours, minutes;
    if (!str_to_number(str_cut(&text, ':'), &hours) || hours > 24 || text.len != 2 ||
        !str_to_number(text, &minutes) || minutes > 59)
        return false;
    *minute = (uint16_t)(hours * 60 + minutes);
    return *minute <= DAY_MINUTES;
}

static const char *add_period(struct schedule *schedule, struct period period)
{
    if (schedule->count == SCHEDULE_PERIODS_MAX)
        return "a list has at most 64 periods";
    schedule->items[schedule->count++] = period;
    return NULL;
}

static const char *add_hours(struct schedule *schedule, uint8_t days, struct str text)
{
    struct period period = {.days = days};
    if (!read_minute(str_cut(&text, '-'), &period.start) || !read_minute(text, &period.end) ||
        period.start == DAY_MINUTES)
        return EXPECTED;
    return period.start == period.end ? "it ends as it starts; a whole day is 00:00-24:00"
                                      : add_period(schedule, period);
}

static struct str next_word(struct str *rest)
{
    size_t length = 0;
    while (length < rest->len && !str_contains(STR(" \t,"), rest->ptr[length]))
        length++;
    struct str word = str_take(*rest, length);
    *rest = str_skip(*rest, length + 1);
    return word;
}

const char *schedule_add(struct schedule *schedule, struct str text)
{
    tzset(); /* here, so that no loop reads the zone's file */
    uint8_t days = 0;
    bool has_hours = false;
    const char *problem = NULL;
    while (!problem && text.len > 0) {
        struct str word = next_word(&text);
        if (str_contains(word, ':')) {
            problem = add_hours(schedule, days ? days : EVERY_DAY, word);
            has_hours = true;
        } else if (word.len > 0 && has_hours && days == 0) {
            problem = "write the days before their hours";
        } else if (word.len > 0) {
            days = has_hours ? 0 : days;
            has_hours = false;
            problem = add_days(word, &days) ? NULL : EXPECTED;
        }
    }
    if (problem || has_hours)
        return problem;
    return days ? add_period(schedule, (struct period){days, 0, DAY_MINUTES}) : EXPECTED;
}

static bool starts_on(const struct period *period, unsigned day)
{
    return period->days >> day & 1;
}

static void write_days(struct buf *out, const struct period *period)
{
    for (unsigned day = 0; day < DAYS; day++) {
        bool continues = day > 0 && starts_on(period, day - 1),
             goes_on = starts_on(period, day + 1);
        if (starts_on(period, day) && !(continues && goes_on))
            buf_printf(out, "%.3s%c", day_names[day], goes_on ? '-' : ' ');
    }
}

void schedule_write(struct buf *out, const struct schedule *schedule)
{
    for (size_t i = 0; i < schedule->count; i++) {
        const struct period *period = &schedule->items[i];
        if (period->days != EVERY_DAY)
            write_days(out, period);
        buf_printf(out, "%02d:%02d-%02d:%02d\n", period->start / 60, period->start % 60,
                   period->end / 60, period->end % 60);
    }
}

static bool period_covers(const struct period *period, struct week_time time)
{
    bool has_started = starts_on(period, time.day) && time.minute >= period->start;
    if (period->start < period->end)
        return has_started && time.minute < period->end;
    return has_started ||
           (starts_on(period, (time.day + DAYS - 1) % DAYS) && time.minute < period->end);
}

bool schedule_covers(const struct schedule *schedule, struct week_time time)
{
    for (size_t i = 0; i < schedule->count; i++) {
        if (period_covers(&schedule->items[i], time))
            return true;
    }
    return false;
}
