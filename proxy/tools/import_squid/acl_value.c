/* The values of each type of ACL. */
#include "proxy/config/text.h"
#include "proxy/config/types.h"
#include "proxy/http/syntax.h"
#include "proxy/rules/pattern.h"
#include "proxy/tools/import_squid/import.h"
#include "proxy/tools/import_squid/regex.h"

enum {
    EVERY_DAY = (1 << DAYS_PER_WEEK) - 1,
    WEEKDAYS = (1 << 5) - 1,
};

static bool add_span(struct acl_line *line, struct interval interval)
{
    struct import *import = line->import;
    if (import->interval_count == IMPORT_INTERVALS_MAX)
        return false;
    import->intervals[import->interval_count++] =
        (struct acl_span){line->acl, (enum request_axis)line->acl->kind, interval};
    return true;
}

static bool is_plain_name(struct str name)
{
    return syntax_is_token(str_take(name, 1)) && !str_contains(STR("#!*'"), name.ptr[0]) &&
           !text_is_among(name, OFF_WORDS " default");
}

bool acl_is_plain_login(struct str name)
{
    for (size_t i = 0; i < name.len; i++) {
        if (str_contains(STR(" \t,:;\""), name.ptr[i]))
            return false;
    }
    return is_plain_name(name) && !text_has_control(name);
}

bool acl_has_capitals(struct str name)
{
    for (size_t i = 0; i < name.len; i++) {
        if (ascii_lower(name.ptr[i]) != name.ptr[i])
            return true;
    }
    return false;
}

static bool add_name(struct acl_line *line, struct str name)
{
    point number;
    return is_plain_name(name) &&
           axes_number_name(line->import, (enum request_axis)line->acl->kind, name, &number) &&
           add_span(line, (struct interval){number, number});
}

/* Squid puts a login in lower case, unless it is told not to. One -i is for all the ACL's lines. */
static bool add_user(struct acl_line *line, struct str name)
{
    struct acl *acl = line->acl;
    if (str_equal(name, STR("REQUIRED")))
        return add_span(line, (struct interval){OTHER_NAMES, POINT_MAX});
    struct buf login = {0};
    (line->ignores_case ? buf_add_lower : buf_add)(&login, name);
    bool is_added = !login.failed && acl_is_plain_login(name) && add_name(line, buf_str(&login));
    acl->ignores_case |= line->ignores_case;
    acl->has_capitals |= acl_has_capitals(buf_str(&login));
    buf_free(&login);
    return is_added && !(acl->ignores_case && (acl->has_capitals || line->import->may_keep_case));
}

static bool add_hours(struct acl_line *line, unsigned first, unsigned last)
{
    unsigned days = line->days ? line->days : EVERY_DAY;
    line->days = 0;
    bool is_added = first <= last && first < MINUTES_PER_DAY;
    last = last < MINUTES_PER_DAY ? last : MINUTES_PER_DAY - 1;
    for (unsigned day = 0; is_added && day < DAYS_PER_WEEK; day++) {
        unsigned midnight = day * MINUTES_PER_DAY;
        if (days >> day & 1)
            is_added = add_span(line, (struct interval){midnight + first, midnight + last});
    }
    return is_added;
}

static bool read_minute(struct str text, unsigned *minute)
{
    uint64_t hours, minutes;
    if (!str_to_number(str_cut(&text, ':'), &hours) || !str_to_number(text, &minutes) ||
        hours > 24 || minutes > 59)
        return false;
    *minute = (unsigned)(hours * 60 + minutes);
    return true;
}

/* Letters for days, or the hours of the days before them. The last minute is included. */
static bool add_time(struct acl_line *line, struct str value)
{
    static const char letters[DAYS_PER_WEEK] = {'M', 'T', 'W', 'H', 'F', 'A', 'S'};
    unsigned first, last;
    if (str_contains(value, ':'))
        return read_minute(str_cut(&value, '-'), &first) && read_minute(value, &last) &&
               add_hours(line, first, last);
    for (size_t i = 0; i < value.len; i++) {
        const char *letter = memchr(letters, value.ptr[i], sizeof letters);
        if (!letter && value.ptr[i] != 'D' && value.ptr[i] != '-')
            return false;
        line->days |= letter ? 1U << (letter - letters) : value.ptr[i] == 'D' ? WEEKDAYS : 0;
    }
    return true;
}

bool acl_end_line(struct acl_line *line)
{
    return line->days == 0 || add_hours(line, 0, MINUTES_PER_DAY);
}

/* Squid compares text: it knows no wildcard, and no second spelling of a name or an address. */
bool acl_is_wider_here(struct str host)
{
    return str_contains(host, '*') || str_contains(host, ':') || str_ends_with(host, STR("."));
}

static bool add_host(struct acl *acl, struct str value)
{
    struct domain domain;
    if (domain_parse(&domain, value) || domains_add(&acl->hosts, &domain))
        return false;
    domain_write(&acl->values, &domain);
    /* Alone on a line, these would mean no hosts at all. */
    bool needs_dot = text_is_among((struct str){domain.name, domain.len}, OFF_WORDS);
    buf_add(&acl->values, needs_dot ? STR(".\n") : STR("\n"));
    acl->is_widened |= acl_is_wider_here(value);
    return !acl->values.failed;
}

/* Any name may resolve to a `dst`, so only a URL that has the very address is sure to match. */
static bool add_destination(struct acl *acl, struct str value)
{
    struct interval interval;
    acl->is_partial = true;
    if (!interval_read_addresses(&interval, value) || interval.first != interval.last ||
        str_contains(value, ':'))
        return true;
    struct str range = str_cut(&value, '/');
    return add_host(acl, str_cut(&range, '-'));
}

/* A rule has few patterns, so each takes many of Squid's as its alternatives. */
static bool add_alternative(struct acl *acl, const struct buf *pattern)
{
    const char *line_end = memrchr(buf_str(&acl->values).ptr, '\n', acl->values.len);
    size_t used = acl->values.len - (line_end ? (size_t)(line_end - acl->values.ptr) : 0);
    bool is_full = used + pattern->len >= PATTERN_LINE_MAX;
    if (pattern->failed || pattern->len >= PATTERN_LINE_MAX || text_has_control(buf_str(pattern)) ||
        (is_full && acl->full_lines + 1 == PATTERNS_MAX))
        return false;
    if (acl->values.len > 0)
        buf_add_char(&acl->values, is_full ? '\n' : '|');
    acl->full_lines += is_full;
    buf_add(&acl->values, buf_str(pattern));
    return !acl->values.failed;
}

static bool add_pattern(struct acl_line *line, struct str value)
{
    bool has_schemes = text_is_among(line->type, "proto");
    struct buf pattern = {0};
    bool is_valid = has_schemes ? text_is_among(value, "http https ftp")
                                : regex_translate(&pattern, value, line->ignores_case);
    if (has_schemes)
        buf_printf(&pattern, "(?i:^%.*s://)", STR_ARGS(value));
    is_valid = is_valid && add_alternative(line->acl, &pattern);
    buf_free(&pattern);
    return is_valid;
}

/* PURGE is left out, since the result lets nobody use it. */
bool acl_add_value(struct acl_line *line, struct str value)
{
    struct interval interval;
    line->acl->has_values = true;
    switch (line->acl->kind) {
    case ACL_SOURCE:
        return interval_read_addresses(&interval, value) && add_span(line, interval);
    case ACL_PORT:
        return interval_read_ports(&interval, value) && add_span(line, interval);
    case ACL_METHOD:
        return text_is_among(value, "PURGE") || (syntax_is_token(value) && add_name(line, value));
    case ACL_USER:
        return add_user(line, value);
    case ACL_TIME:
        return add_time(line, value);
    case ACL_DOMAIN:
        return (text_is_among(line->type, "dst") ? add_destination : add_host)(line->acl, value);
    case ACL_HOST_PATTERN:
    case ACL_URL:
    case ACL_PATH:
        return add_pattern(line, value);
    case ACL_NEVER:
        return !text_is_among(value, "client all");
    default:
        return true;
    }
}
