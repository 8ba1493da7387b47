#include "proxy/http/date.h"

#include "proxy/http/syntax.h"

enum {
    DAY = 24 * 60 * 60,
    EPOCH_YEAR = 1970,
    EPOCH_WEEKDAY = 4,
    LAST_YEAR = 9999,
    SHORT_NAME = 3,
};

static const char *const weekdays[] = {"Sunday",   "Monday", "Tuesday", "Wednesday",
                                       "Thursday", "Friday", "Saturday"};
static const char *const months[] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                     "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};

/* The month counts from 0, the day from 1. */
struct moment {
    int year, month, day, hour, minute, second;
};

static bool is_leap(int year)
{
    return year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
}

/* Month 12 gives the length of the year. */
static int days_before_month(int year, int month)
{
    static const int days[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    return days[month] + (month > 1 && is_leap(year));
}

static int leap_years_before(int year)
{
    return (year + 3) / 4 - (year + 99) / 100 + (year + 399) / 400;
}

/* Counted from the start of 1970. */
static int64_t days_before_year(int year)
{
    return 365 * (year - EPOCH_YEAR) + leap_years_before(year) - leap_years_before(EPOCH_YEAR);
}

static bool take_digits(struct str *text, size_t count, int *value)
{
    uint64_t number;
    if (text->len < count || !str_to_number(str_take(*text, count), &number))
        return false;
    *value = (int)number;
    *text = str_skip(*text, count);
    return true;
}

static bool take_weekday(struct str *text, bool in_full)
{
    for (size_t i = 0; i < COUNT_OF(weekdays); i++) {
        struct str name = {weekdays[i], in_full ? strlen(weekdays[i]) : SHORT_NAME};
        if (syntax_skip_prefix(text, name))
            return true;
    }
    return false;
}

static bool take_month(struct str *text, struct moment *moment)
{
    for (size_t i = 0; i < COUNT_OF(months); i++) {
        if (syntax_skip_prefix(text, (struct str){months[i], SHORT_NAME})) {
            moment->month = (int)i;
            return true;
        }
    }
    return false;
}

static bool take_short_year(struct str *text, struct moment *moment)
{
    if (!take_digits(text, 2, &moment->year))
        return false;
    moment->year += moment->year < EPOCH_YEAR % 100 ? 2000 : 1900;
    return true;
}

/* The letters are those of strftime, without the percent sign. Anything else stands for itself. */
static const char *const formats[] = {"a, d b Y H:M:S Z", "A, d-b-y H:M:S Z", "a b e H:M:S Y"};

static bool take_part(struct str *text, const char *part, struct moment *moment)
{
    switch (*part) {
    case 'a':
    case 'A':
        return take_weekday(text, *part == 'A');
    case 'b':
        return take_month(text, moment);
    case 'd':
        return take_digits(text, 2, &moment->day);
    case 'e':
        return take_digits(text, syntax_skip_prefix(text, STR(" ")) ? 1 : 2, &moment->day);
    case 'Y':
        return take_digits(text, 4, &moment->year);
    case 'y':
        return take_short_year(text, moment);
    case 'H':
        return take_digits(text, 2, &moment->hour);
    case 'M':
        return take_digits(text, 2, &moment->minute);
    case 'S':
        return take_digits(text, 2, &moment->second);
    case 'Z':
        return syntax_skip_prefix(text, STR("GMT"));
    default:
        return syntax_skip_prefix(text, (struct str){part, 1});
    }
}

static bool read_format(struct str text, const char *format, struct moment *moment)
{
    while (*format && take_part(&text, format, moment))
        format++;
    return !*format && text.len == 0;
}

static bool to_seconds(const struct moment *moment, int64_t *seconds)
{
    int day_of_year = days_before_month(moment->year, moment->month) + moment->day - 1;
    if (moment->day < 1 || day_of_year >= days_before_month(moment->year, moment->month + 1) ||
        moment->hour > 23 || moment->minute > 59 || moment->second > 60)
        return false;
    *seconds = (days_before_year(moment->year) + day_of_year) * DAY + moment->hour * 3600 +
               moment->minute * 60 + moment->second;
    return true;
}

static bool parse(struct str text, int64_t *seconds)
{
    struct moment moment = {0};
    for (size_t i = 0; i < COUNT_OF(formats) && text.len > 0; i++) {
        if (read_format(text, formats[i], &moment))
            return to_seconds(&moment, seconds);
    }
    return false;
}

/* Most of the replies that come in one second carry the same Date. */
bool date_parse(struct str text, int64_t *seconds)
{
    static _Thread_local struct {
        char text[sizeof "Sun, 06 Nov 1994 08:49:37 GMT" - 1];
        int64_t seconds;
    } last = {"Thu, 01 Jan 1970 00:00:00 GMT", 0};
    if (str_equal(text, (struct str){last.text, sizeof last.text})) {
        *seconds = last.seconds;
        return true;
    }
    if (!parse(text, seconds))
        return false;
    if (text.len == sizeof last.text) {
        memcpy(last.text, text.ptr, text.len);
        last.seconds = *seconds;
    }
    return true;
}

bool date_of_field(const struct fields *fields, enum field_id id, int64_t *seconds)
{
    return date_parse(fields_get_agreed(fields, id), seconds);
}

static struct moment from_seconds(int64_t seconds)
{
    int64_t days = seconds / DAY;
    struct moment moment = {
        .year = EPOCH_YEAR + (int)(days / 366),
        .hour = (int)(seconds % DAY / 3600),
        .minute = (int)(seconds % 3600 / 60),
        .second = (int)(seconds % 60),
    };
    while (days_before_year(moment.year + 1) <= days)
        moment.year++;
    int day_of_year = (int)(days - days_before_year(moment.year));
    while (moment.month < 11 && days_before_month(moment.year, moment.month + 1) <= day_of_year)
        moment.month++;
    moment.day = day_of_year - days_before_month(moment.year, moment.month) + 1;
    return moment;
}

static void put_two_digits(char *at, int value)
{
    at[0] = (char)('0' + value / 10);
    at[1] = (char)('0' + value % 10);
}

void date_write(struct buf *out, int64_t seconds)
{
    int64_t last = days_before_year(LAST_YEAR + 1) * DAY - 1;
    seconds = seconds < 0 ? 0 : seconds > last ? last : seconds;
    struct moment moment = from_seconds(seconds);

    char text[] = "Www, dd Mmm yyyy hh:mm:ss GMT";
    memcpy(text, weekdays[(seconds / DAY + EPOCH_WEEKDAY) % 7], SHORT_NAME);
    put_two_digits(text + 5, moment.day);
    memcpy(text + 8, months[moment.month], SHORT_NAME);
    put_two_digits(text + 12, moment.year / 100);
    put_two_digits(text + 14, moment.year % 100);
    put_two_digits(text + 17, moment.hour);
    put_two_digits(text + 20, moment.minute);
    put_two_digits(text + 23, moment.second);
    buf_add(out, (struct str){text, sizeof text - 1});
}
