/* Times of the week, such as "Mon-Fri 08:00-16:00". */
#pragma once

#include "base/buf.h"

enum {
    SCHEDULE_PERIODS_MAX = 64
};

struct period {
    uint8_t days;        /* on which it starts; Monday is the lowest bit */
    uint16_t start, end; /* minutes after midnight; an end before the start is on the next day */
};

/* A zeroed one is empty. */
struct schedule {
    size_t count;
    struct period items[SCHEDULE_PERIODS_MAX];
};

struct week_time {
    unsigned day; /* Monday is 0 */
    unsigned minute;
};

/* In the machine's time zone, as it was when a schedule was last added to. */
struct week_time week_time_of(int64_t wall_ms);

/* Reads days, hours, or days and then their hours. Returns NULL, or what is wrong. */
const char *schedule_add(struct schedule *schedule, struct str text);

/* Adds a line for each period, in the form that schedule_add reads. */
void schedule_write(struct buf *out, const struct schedule *schedule);

/* A period's start is in it, and its end is not. */
bool schedule_covers(const struct schedule *schedule, struct week_time time);
