#include "proxy/tools/replay/trace.h"

#include <errno.h>
#include <stdlib.h>

#include "base/array.h"
#include "base/hash.h"
#include "base/list.h"
#include "base/numbers.h"
#include "proxy/tools/replay/lines.h"

static const char no_memory[] = "there is not enough memory for it";

struct keyed_mark {
    struct table_node node;
    uint64_t key;
    struct trace_mark mark;
};

static void free_marks(struct trace *trace)
{
    for (size_t i = 0; i < trace->marks.bucket_count; i++) {
        for (struct table_node *node = trace->marks.buckets[i], *next; node; node = next) {
            next = node->next;
            free(CONTAINER_OF(node, struct keyed_mark, node));
        }
    }
    table_free(&trace->marks);
    trace->marks = (struct table){0};
}

void trace_free(struct trace *trace)
{
    free_marks(trace);
    free(trace->accesses);
    free(trace->removals);
}

static bool make_room(struct trace *trace)
{
    struct access *accesses =
        array_make_room(trace->accesses, trace->count, &trace->capacity, sizeof *accesses);
    if (accesses)
        trace->accesses = accesses;
    return accesses != NULL;
}

void trace_add(struct trace *trace, struct access access)
{
    if (trace->count == TRACE_ACCESSES_MAX) {
        trace->fault = "it has more than 20 million requests; replay a part of it";
    } else if (access.position + access.size > TRACE_BYTES_MAX) {
        trace->fault = "its objects add up to more than 16T; replay a part of it";
    } else if (!make_room(trace)) {
        trace->fault = no_memory;
    } else {
        if (trace->count > 0)
            access.time_us = u64_max(access.time_us, trace->accesses[trace->count - 1].time_us);
        trace->accesses[trace->count++] = access;
        trace->end = u64_max(trace->end, access.position + access.size);
    }
}

void trace_add_removal(struct trace *trace, uint64_t object, uint64_t size)
{
    struct removal *removals = array_make_room(trace->removals, trace->removal_count,
                                               &trace->removal_capacity, sizeof *removals);
    if (!removals) {
        trace->fault = no_memory;
        return;
    }
    trace->removals = removals;
    trace->removals[trace->removal_count++] = (struct removal){trace->count, object, size};
}

struct trace_mark *trace_find_mark(struct trace *trace, uint64_t key)
{
    struct str text = {(const char *)&key, sizeof key};
    struct table_node *node = table_find(&trace->marks, text, hash_text(text));
    return node ? &CONTAINER_OF(node, struct keyed_mark, node)->mark : NULL;
}

struct trace_mark *trace_mark(struct trace *trace, uint64_t key)
{
    struct trace_mark *found = trace_find_mark(trace, key);
    if (found)
        return found;

    uint64_t hash = hash_text((struct str){(const char *)&key, sizeof key});
    struct keyed_mark *fresh = malloc(sizeof *fresh);
    if (fresh)
        *fresh = (struct keyed_mark){{NULL, hash, {(char *)&fresh->key, sizeof key}}, .key = key};
    if (fresh && table_insert(&trace->marks, &fresh->node))
        return &fresh->mark;
    free(fresh);
    trace->fault = no_memory;
    return NULL;
}

bool trace_parse_time(struct str text, uint64_t *time_us)
{
    uint64_t seconds, unit = US_PER_SECOND;
    if (!str_to_number(str_cut(&text, '.'), &seconds) || seconds > TRACE_SECONDS_MAX)
        return false;
    *time_us = seconds * unit;
    for (size_t i = 0; i < text.len; i++) {
        if (text.ptr[i] < '0' || text.ptr[i] > '9')
            return false;
        unit /= 10;
        *time_us += (text.ptr[i] - '0') * unit;
    }
    return true;
}

static void note_unreadable(struct trace *trace, uint64_t number, const char *reason)
{
    if (reason && trace->unreadable_lines++ == 0) {
        trace->first_line = number;
        trace->first_reason = reason;
    }
}

static void read_lines(struct trace *trace, struct trace_lines *lines)
{
    struct csv_layout layout;
    struct str line;
    for (uint64_t number = 1; !trace->fault && trace_lines_next(lines, &line); number++) {
        if (line.len > TRACE_LINE_MAX) {
            note_unreadable(trace, number, "it is longer than 64K");
            continue;
        }
        line = str_trim(str_skip(line, str_starts_with(line, STR("\xEF\xBB\xBF")) ? 3 : 0));
        if (line.len == 0 || line.ptr[0] == '#')
            continue;
        if (trace->is_of_blocks)
            note_unreadable(trace, number, csv_read_line(trace, &layout, line));
        else if (trace->count == 0 && csv_read_header(&layout, line))
            trace->is_of_blocks = true;
        else
            note_unreadable(trace, number, squid_read_line(trace, line));
    }
}

void trace_read(struct trace *trace, FILE *file)
{
    struct trace_lines *lines = malloc(sizeof *lines);
    trace->fault = lines ? trace_lines_open(lines, file) : no_memory;
    read_lines(trace, lines);
    if (ferror(file))
        trace->fault = strerror(errno);
    free(lines);
    if (!trace->fault && trace->is_of_blocks)
        csv_finish(trace);
    if (!trace->fault && trace->count == 0)
        trace->fault = "it has no request to replay. It must be a Squid-format access log, or CSV "
                       "whose first line names the columns time, op, size, and lbn or offset";
    free_marks(trace);
}
