/*
 * A ring of cells. A pusher reserves a run of them, fills it at leisure, and then publishes the
 * line by storing its length at the first. The popper stops at the first length that is zero.
 */
#include "proxy/log/line_queue.h"

#include <stdatomic.h>
#include <stdlib.h>

enum {
    CELL_SIZE = 64
};

struct line_queue {
    size_t cell_count;
    char *text;
    atomic_size_t reserved, released; /* cells, since the beginning */
    atomic_uint lengths[];            /* one for each cell */
};

struct line_queue *line_queue_new(size_t size)
{
    size_t cell_count = size / CELL_SIZE;
    struct line_queue *queue = calloc(1, sizeof *queue + cell_count * sizeof queue->lengths[0]);
    if (!queue)
        return NULL;
    queue->cell_count = cell_count;
    queue->text = malloc(size);
    if (!queue->text) {
        free(queue);
        return NULL;
    }
    return queue;
}

void line_queue_free(struct line_queue *queue)
{
    if (queue)
        free(queue->text);
    free(queue);
}

static size_t cells_for(size_t length)
{
    return (length + CELL_SIZE - 1) / CELL_SIZE;
}

static size_t cell_at(const struct line_queue *queue, size_t position)
{
    return position & (queue->cell_count - 1);
}

/* How much of a line that starts at `cell` lies before the end of the ring. */
static size_t before_wrap(const struct line_queue *queue, size_t cell, size_t length)
{
    size_t room = (queue->cell_count - cell) * CELL_SIZE;
    return length < room ? length : room;
}

static bool reserve(struct line_queue *queue, size_t cells, size_t *position)
{
    for (;;) {
        size_t released = atomic_load(&queue->released); /* first, so that it is never ahead */
        *position = atomic_load(&queue->reserved);
        if (*position - released + cells <= queue->cell_count) {
            if (atomic_compare_exchange_weak(&queue->reserved, position, *position + cells))
                return true;
        } else if (released == atomic_load(&queue->released)) {
            return false;
        }
    }
}

bool line_queue_push(struct line_queue *queue, struct str line)
{
    size_t position;
    if (!reserve(queue, cells_for(line.len), &position))
        return false;
    size_t cell = cell_at(queue, position);
    size_t first = before_wrap(queue, cell, line.len);
    memcpy(queue->text + cell * CELL_SIZE, line.ptr, first);
    memcpy(queue->text, line.ptr + first, line.len - first);
    atomic_store(&queue->lengths[cell], (unsigned)line.len);
    return true;
}

bool line_queue_is_empty(const struct line_queue *queue)
{
    return atomic_load(&queue->lengths[cell_at(queue, atomic_load(&queue->released))]) == 0;
}

size_t line_queue_pop(struct line_queue *queue, char *out, size_t room)
{
    size_t position = atomic_load(&queue->released);
    size_t used = 0;
    for (;;) {
        size_t cell = cell_at(queue, position);
        size_t length = atomic_load(&queue->lengths[cell]);
        if (length == 0 || length > room - used)
            break;
        size_t first = before_wrap(queue, cell, length);
        memcpy(out + used, queue->text + cell * CELL_SIZE, first);
        memcpy(out + used + first, queue->text, length - first);
        atomic_store_explicit(&queue->lengths[cell], 0, memory_order_relaxed);
        position += cells_for(length);
        used += length;
    }
    atomic_store(&queue->released, position);
    return used;
}
