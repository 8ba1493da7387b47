#include "proxy/origin/pool.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/numbers.h"
#include "proxy/http/syntax.h"

enum {
    IDLE_MS = 55000, /* a little under the commonest keep-alive time of servers */
    KEEP_ALIVE_MARGIN_MS = 1000,
    KEEP_ALIVE_MAX_S = 3600,
};

static void unlist(struct connection *connection)
{
    struct pool *pool = connection->pool;
    struct table_node *node = &connection->node;
    timeout_stop(&connection->idle);
    if (connection->binding)
        connection->binding->idle = NULL;
    connection->binding = NULL;
    if (!list_is_linked(&connection->by_age))
        return;
    if (table_find(&pool->latest, node->key, node->hash) == node) {
        struct list *next = connection->siblings.next;
        table_remove(&pool->latest, node);
        if (next != &connection->siblings)
            table_insert(&pool->latest, &CONTAINER_OF(next, struct connection, siblings)->node);
    }
    list_unlink(&connection->siblings);
    list_unlink(&connection->by_age);
    pool->count--;
}

static bool list(struct connection *connection)
{
    struct pool *pool = connection->pool;
    struct table_node *node = &connection->node;
    struct table_node *latest = table_find(&pool->latest, node->key, node->hash);
    if (latest)
        table_remove(&pool->latest, latest);
    if (!table_insert(&pool->latest, node)) /* only a table that has never held any can fail */
        return false;
    list_init(&connection->siblings);
    if (latest)
        list_push_back(&CONTAINER_OF(latest, struct connection, node)->siblings,
                       &connection->siblings);
    list_push_back(&pool->by_age, &connection->by_age);
    pool->count++;
    timeout_start(&connection->idle, &connection->disturbed, IDLE_MS);
    return true;
}

bool connection_is_quiet(struct connection *connection)
{
    char byte;
    size_t count;
    return transport_read(&connection->transport, &byte, 1, &count) == IO_BLOCKED;
}

/* A TLS connection may get records that hold no data, such as session tickets. */
static void on_disturbed(struct task *task)
{
    struct connection *connection = CONTAINER_OF(task, struct connection, disturbed);
    bool is_idle = connection->transport.task == task;
    if (is_idle && (connection->idle.expired || !connection_is_quiet(connection)))
        connection_free(connection);
}

struct connection *connection_new(struct pool *pool, struct str destination)
{
    struct connection *connection = calloc(1, sizeof *connection + destination.len);
    if (!connection)
        return NULL;
    connection->pool = pool;
    connection->node.key = str_place(&(char *){connection->destination}, destination);
    connection->node.hash = hash_text(destination);
    task_init(&connection->disturbed, pool->loop, on_disturbed);
    return connection;
}

void connection_free(struct connection *connection)
{
    if (!connection)
        return;
    unlist(connection);
    transport_close(&connection->transport);
    task_cancel(&connection->disturbed);
    free(connection);
}

/* `Keep-Alive: timeout=5`, less a margin for a request that is on its way when the time is up. */
static uint64_t usable_ms(const struct fields *reply)
{
    struct field_cursor cursor = fields_members(reply, FIELD_KEEP_ALIVE);
    uint64_t seconds = KEEP_ALIVE_MAX_S;
    for (struct str member; field_cursor_next(&cursor, &member);) {
        if (syntax_skip_prefix(&member, STR("timeout=")))
            syntax_read_number(member, KEEP_ALIVE_MAX_S, &seconds);
    }
    return seconds * 1000 - u64_min(seconds * 500, KEEP_ALIVE_MARGIN_MS);
}

void pool_keep(struct connection *connection, const struct fields *reply, struct binding *binding)
{
    struct pool *pool = connection->pool;
    connection->idle_since = uv_now(&pool->loop->uv);
    connection->usable_until = connection->idle_since + usable_ms(reply);
    connection->is_reused = true;
    connection->transport.task = &connection->disturbed;
    transport_want(&connection->transport, WATCH_READ);
    if (binding) {
        connection_free(binding->idle);
        binding->idle = connection;
        connection->binding = binding;
    } else if (!list(connection)) {
        connection_free(connection);
    } else if (pool->count > pool->limit) {
        pool_close_oldest(pool);
    }
}

struct connection *pool_take(struct pool *pool, struct str destination, struct binding *binding)
{
    struct table_node *node = table_find(&pool->latest, destination, hash_text(destination));
    if (binding && binding->idle && str_equal(binding->idle->node.key, destination))
        node = &binding->idle->node;
    if (!node)
        return NULL;
    struct connection *connection = CONTAINER_OF(node, struct connection, node);
    unlist(connection);
    return connection;
}

bool pool_close_oldest(struct pool *pool)
{
    if (pool->count == 0)
        return false;
    connection_free(CONTAINER_OF(pool->by_age.next, struct connection, by_age));
    return true;
}

void pool_free(struct pool *pool)
{
    for (struct list *next = pool->by_age.next; pool->count > 0;) {
        struct connection *connection = CONTAINER_OF(next, struct connection, by_age);
        next = next->next;
        connection_free(connection);
    }
    table_free(&pool->latest);
}
