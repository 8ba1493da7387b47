#include "proxy/cache/objects/store_queue.h"

void store_queue_init(struct store_queue *queue, struct task *taker)
{
    *queue = (struct store_queue){.taker = taker};
    pthread_mutex_init(&queue->lock, NULL);
    list_init(&queue->calls);
}

void store_queue_destroy(struct store_queue *queue)
{
    for (struct message *call; (call = store_queue_take(queue));)
        message_answer(call, NULL);
    pthread_mutex_destroy(&queue->lock);
}

bool store_queue_add(struct store_queue *queue, struct message *call)
{
    if (!call)
        return false;
    queue->bytes += call->bytes->size;
    pthread_mutex_lock(&queue->lock);
    list_push_back(&queue->calls, &call->link);
    pthread_mutex_unlock(&queue->lock);
    task_post(queue->taker);
    return true;
}

bool store_queue_get(struct store_queue *queue, struct store_read *read)
{
    struct message *call = message_new(MESSAGE_READ, &(struct store_record){.key = read->key});
    if (call)
        call->read = read;
    return store_queue_add(queue, call);
}

void store_queue_sync(struct store_queue *queue, void (*done)(void *context, bool durable),
                      void *context)
{
    struct message *call = message_new(MESSAGE_SYNC, NULL);
    if (call) {
        call->synced = done;
        call->context = context;
    }
    if (!store_queue_add(queue, call))
        done(context, false);
}

enum store_put_result store_queue_put(struct store_queue *queue, const struct store_record *record)
{
    if (queue->bytes < STORE_QUEUE_BYTES_MAX &&
        store_queue_add(queue, message_new(MESSAGE_PUT, record)))
        return STORE_ACCEPTED;
    store_queue_add(queue, message_new(MESSAGE_REMOVE, &(struct store_record){.key = record->key}));
    return STORE_BUSY;
}

struct message *store_queue_take(struct store_queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    struct list *link = list_pop_front(&queue->calls);
    pthread_mutex_unlock(&queue->lock);
    if (!link)
        return NULL;
    struct message *call = CONTAINER_OF(link, struct message, link);
    queue->bytes -= call->bytes->size;
    return call;
}

void store_queue_give_up_reads(struct store_queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    for (struct list *link = queue->calls.next; link != &queue->calls;) {
        struct message *call = CONTAINER_OF(link, struct message, link);
        link = link->next;
        if (!call->read || !call->read->may_give_up)
            continue;
        list_unlink(&call->link);
        queue->bytes -= call->bytes->size;
        call->read->has_given_up = true;
        message_answer(call, NULL);
    }
    pthread_mutex_unlock(&queue->lock);
}
