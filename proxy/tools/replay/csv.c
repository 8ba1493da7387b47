/* A block trace in CSV, whose first line names its columns. A block of 4K is one of the log's. */
#include "proxy/tools/replay/trace.h"

#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"

enum {
    SECTOR_BYTES = 512,
    REQUEST_BYTES_MAX = 64 * 1024 * 1024,
    COLUMNS_MAX = 256,
    NUMBER_TEXT_MAX = 40,
    HINT_US = 10 * US_PER_SECOND, /* a read is of Group 1 if its block is written this soon */
};

static const struct {
    const char *name;
    enum csv_field field;
    uint64_t place_unit;
} titles[] = {
    {"time", CSV_TIME, 0},
    {"timestamp", CSV_TIME, 0},
    {"op", CSV_OPERATION, 0},
    {"operation", CSV_OPERATION, 0},
    {"type", CSV_OPERATION, 0},
    {"size", CSV_SIZE, 0},
    {"length", CSV_SIZE, 0},
    {"lbn", CSV_PLACE, SECTOR_BYTES},
    {"lba", CSV_PLACE, SECTOR_BYTES},
    {"sector", CSV_PLACE, SECTOR_BYTES},
    {"offset", CSV_PLACE, 1},
};

/* With the SCSI operation codes, in hexadecimal. */
static const char *const reads[] = {"r", "read", "08", "28", "a8", "88", NULL};
static const char *const writes[] = {"w", "write", "0a", "2a", "aa", "8a", NULL};

static struct str next_cell(struct str *rest, char separator)
{
    size_t length = 0;
    for (bool is_quoted = false;
         length < rest->len && (is_quoted || rest->ptr[length] != separator); length++)
        is_quoted ^= rest->ptr[length] == '"';
    struct str cell = str_trim(str_take(*rest, length));
    *rest = str_skip(*rest, length + 1);
    if (cell.len >= 2 && cell.ptr[0] == '"' && cell.ptr[cell.len - 1] == '"')
        cell = str_trim((struct str){cell.ptr + 1, cell.len - 2});
    return cell;
}

static bool names_all_columns(struct csv_layout *layout, struct str line)
{
    unsigned found = 0;
    for (size_t column = 0; line.len > 0 && column < COLUMNS_MAX; column++) {
        struct str cell = next_cell(&line, layout->separator);
        for (size_t i = 0; i < COUNT_OF(titles); i++) {
            if (found >> titles[i].field & 1 || !str_equal_nocase(cell, str_of(titles[i].name)))
                continue;
            found |= 1U << titles[i].field;
            layout->columns[titles[i].field] = column;
            layout->place_unit += titles[i].place_unit;
        }
    }
    return found == (1U << CSV_FIELDS) - 1;
}

bool csv_read_header(struct csv_layout *layout, struct str line)
{
    for (const char *separator = ",;\t"; *separator; separator++) {
        *layout = (struct csv_layout){.separator = *separator};
        if (names_all_columns(layout, line))
            return true;
    }
    return false;
}

static bool is_among(struct str cell, const char *const *names)
{
    while (*names && !str_equal_nocase(cell, str_of(*names)))
        names++;
    return *names != NULL;
}

/* As a spreadsheet may write it: 4096.0, 4096,0 or 1e3. */
static bool parse_real(struct str cell, double max, double *number)
{
    char text[NUMBER_TEXT_MAX], *end;
    if (!str_copy(text, sizeof text, cell) || strspn(text, "0123456789.,eE+-") != cell.len)
        return false;
    char *comma = strchr(text, ',');
    if (comma)
        *comma = '.';
    *number = strtod(text, &end);
    return end > text && !*end && *number >= 0 && *number <= max;
}

static bool parse_count(struct str cell, uint64_t *count)
{
    double number;
    if (str_to_number(cell, count))
        return true;
    /* In 4,096 the comma may as well stand between thousands. */
    bool is_ambiguous = cell.len > 4 && cell.ptr[cell.len - 4] == ',';
    if (is_ambiguous || !parse_real(cell, (double)TRACE_BYTES_MAX, &number) ||
        number != floor(number))
        return false;
    *count = (uint64_t)number;
    return true;
}

static bool parse_time(struct str cell, uint64_t *time_us)
{
    double seconds;
    if (trace_parse_time(cell, time_us))
        return true;
    if (!parse_real(cell, (double)TRACE_SECONDS_MAX, &seconds))
        return false;
    *time_us = (uint64_t)llround(seconds * US_PER_SECOND);
    return true;
}

const char *csv_read_line(struct trace *trace, const struct csv_layout *layout, struct str line)
{
    struct str cells[CSV_FIELDS] = {{0}};
    for (size_t column = 0; line.len > 0 && column < COLUMNS_MAX; column++) {
        struct str cell = next_cell(&line, layout->separator);
        for (enum csv_field field = 0; field < CSV_FIELDS; field++)
            if (layout->columns[field] == column)
                cells[field] = cell;
    }

    uint64_t size, place;
    struct access access = {.kind = is_among(cells[CSV_OPERATION], writes) ? ACCESS_WRITE
                                                                           : ACCESS_READ};
    if (!parse_time(cells[CSV_TIME], &access.time_us))
        return "its time is not a number of seconds";
    if (access.kind == ACCESS_READ && !is_among(cells[CSV_OPERATION], reads))
        return "its operation is neither a read nor a write";
    if (!parse_count(cells[CSV_SIZE], &size) || size == 0 || size > REQUEST_BYTES_MAX)
        return "its size is not between 1 byte and 64M";
    if (!parse_count(cells[CSV_PLACE], &place) ||
        place > (TRACE_BYTES_MAX - size) / layout->place_unit)
        return "its place is not a number, or lies beyond 16T";

    uint64_t first = place * layout->place_unit / BLOCK_BYTES;
    uint64_t end = u64_divide_up(place * layout->place_unit + size, BLOCK_BYTES);
    access.position = first * BLOCK_PAYLOAD;
    access.size = (end - first) * BLOCK_PAYLOAD;
    trace_add(trace, access);
    return NULL;
}

/* A clock of whole seconds would make each second's requests arrive at once. */
static void spread_over_seconds(struct trace *trace)
{
    struct access *accesses = trace->accesses;
    for (size_t i = 0; i < trace->count; i++)
        if (accesses[i].time_us % US_PER_SECOND != 0)
            return;
    for (size_t first = 0, end = 0; first < trace->count; first = end) {
        while (end < trace->count && accesses[end].time_us == accesses[first].time_us)
            end++;
        for (size_t i = first; i < end; i++)
            accesses[i].time_us += (i - first) * US_PER_SECOND / (end - first);
    }
}

/* The trace does not say what its program knew, so the hints are those of one that knew all. */
static void give_hints(struct trace *trace)
{
    for (size_t i = 0; i < trace->count; i++) {
        const struct access *access = &trace->accesses[i];
        struct trace_mark *latest_read = trace_mark(trace, access->position);
        if (!latest_read)
            return;
        struct access *read = &trace->accesses[latest_read->where];
        if (access->kind == ACCESS_READ)
            *latest_read = (struct trace_mark){.where = i, .size = access->size};
        else if (latest_read->size > 0 && access->time_us <= read->time_us + HINT_US)
            read->may_update = true;
    }
}

void csv_finish(struct trace *trace)
{
    spread_over_seconds(trace);
    give_hints(trace);
}
