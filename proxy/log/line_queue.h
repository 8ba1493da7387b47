/* A bounded queue of lines that takes no lock: any thread pushes, and one thread pops. */
#pragma once

#include "base/str.h"

struct line_queue;

/* `size`, in bytes, is a power of two and at least 64. Returns NULL if memory is short. */
struct line_queue *line_queue_new(size_t size);
void line_queue_free(struct line_queue *queue); /* accepts NULL */

/* Copies a line that is not empty. Returns false if there is no room for it. */
bool line_queue_push(struct line_queue *queue, struct str line);

/* Whether there is nothing to pop. */
bool line_queue_is_empty(const struct line_queue *queue);

/* Moves as many whole lines as fit into `out`, oldest first. Returns the number of bytes. */
size_t line_queue_pop(struct line_queue *queue, char *out, size_t room);
