/* An intrusive, circular, doubly linked list. A zeroed node is in no list. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct list {
    struct list *prev, *next;
};

#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

/* The body must not unlink `node`. */
#define LIST_EACH(node, head)                                                                      \
    for (struct list * (node) = (head)->next; (node) != (head); (node) = (node)->next)

static inline void list_init(struct list *list)
{
    list->prev = list->next = list;
}

static inline bool list_is_empty(const struct list *list)
{
    return list->next == list;
}

static inline bool list_is_linked(const struct list *node)
{
    return node->next != NULL;
}

static inline void list_push_front(struct list *list, struct list *node)
{
    node->prev = list;
    node->next = list->next;
    list->next->prev = node;
    list->next = node;
}

static inline void list_push_back(struct list *list, struct list *node)
{
    list_push_front(list->prev, node);
}

/* Does nothing to a node that is in no list. */
static inline void list_unlink(struct list *node)
{
    if (!list_is_linked(node))
        return;
    node->prev->next = node->next;
    node->next->prev = node->prev;
    node->prev = node->next = NULL;
}

/* Returns NULL if the list is empty. */
static inline struct list *list_pop_front(struct list *list)
{
    struct list *node = list->next;
    if (node == list)
        return NULL;
    list->next = node->next;
    list->next->prev = list;
    node->prev = node->next = NULL;
    return node;
}
