#include "proxy/server/restart/successor.h"

#include <unistd.h>

#include "base/clock.h"

enum {
    PATIENCE_MS = 1000, /* of reads that may give up, as in the store */
    LAST_CALLS_MS = 2000,
};

/* Calls */

/* The channel frees what it has sent, so the call stays behind as a message of its own. */
static void send_call(struct successor *successor, struct message *call)
{
    if (call->read || call->synced) {
        call->header.id = ++successor->last_id;
        list_push_back(&successor->unanswered, &call->link);
        struct store_record record = message_record(call);
        if ((call = message_new(call->header.kind, &record)))
            call->header.id = successor->last_id;
    }
    channel_send(&successor->channel, call);
}

/* Returns whether none is left. Those that the socket has no room for count against the queue. */
static bool send_calls(struct successor *successor)
{
    while (channel_flush(&successor->channel) || successor_has_ended(successor)) {
        struct message *call = store_queue_take(&successor->queue);
        if (!call)
            return true;
        send_call(successor, call);
    }
    return false;
}

static void take_answer(struct successor *successor, const struct message *answer)
{
    LIST_EACH (link, &successor->unanswered) {
        struct message *call = CONTAINER_OF(link, struct message, link);
        if (call->header.id == answer->header.id) {
            list_unlink(link);
            message_answer(call, answer);
            return;
        }
    }
}

static void refuse_unanswered(struct successor *successor)
{
    for (struct list *link; (link = list_pop_front(&successor->unanswered));)
        message_answer(CONTAINER_OF(link, struct message, link), NULL);
}

static void advance(struct task *task)
{
    struct successor *successor = CONTAINER_OF(task, struct successor, task);
    if (!successor->queue.is_superseded)
        return;
    for (struct message *answer; (answer = channel_receive(&successor->channel));) {
        take_answer(successor, answer);
        message_free(answer);
    }
    send_calls(successor);
    if (successor_has_ended(successor))
        refuse_unanswered(successor);
}

/* The start */

static bool ask(struct successor *successor, enum message_kind request, enum message_kind reply,
                struct buf *errors)
{
    struct channel *channel = &successor->channel;
    struct message *message;
    int64_t patient_until = clock_steady() + PATIENCE_MS;
    channel_send(channel, message_new(request, NULL));
    while (!(message = channel_receive(channel)) && !channel->is_closed &&
           clock_steady() < successor->deadline) {
        channel_await(channel, PATIENCE_MS / 10);
        if (clock_steady() >= patient_until)
            store_queue_give_up_reads(&successor->queue);
    }
    bool has_replied = message && message->header.kind == reply;
    if (!has_replied)
        child_end(&successor->child, !message && !channel->is_closed, errors);
    message_free(message);
    return has_replied;
}

/* This process may have read them as root. */
static void send_credentials(struct channel *channel, const struct config *config)
{
    struct config_credential file;
    for (size_t i = 0; config_credential_at(config, i, &file); i++) {
        struct store_record record = {.key = {file.path.ptr, file.path.len},
                                      .body = {file.contents.ptr, file.contents.len}};
        if (file.contents.len > 0)
            channel_send(channel, message_new(MESSAGE_CREDENTIAL, &record));
    }
}

struct successor *successor_start(struct loop *loop, const struct config_origin *origin,
                                  struct buf *errors)
{
    struct successor *successor = calloc(1, sizeof *successor);
    if (!successor)
        buf_add(errors, STR("there is not enough memory.\n"));
    if (!successor || !child_spawn(&successor->child, origin, errors)) {
        free(successor);
        return NULL;
    }
    successor->deadline = clock_steady() + RESTART_START_MS;
    task_init(&successor->task, loop, advance);
    list_init(&successor->unanswered);
    store_queue_init(&successor->queue, &successor->task);
    channel_init(&successor->channel, successor->child.socket);
    send_credentials(&successor->channel, origin->first);
    if (ask(successor, MESSAGE_PREPARE, MESSAGE_PREPARED, errors))
        return successor;
    successor_free(successor);
    return NULL;
}

bool successor_open_store(struct successor *successor, struct buf *errors)
{
    return ask(successor, MESSAGE_OPEN, MESSAGE_OPENED, errors);
}

void successor_let_serve(struct successor *successor)
{
    successor->queue.is_superseded = true;
    if (!store_queue_add(&successor->queue, message_new(MESSAGE_SERVE, NULL)))
        channel_send(&successor->channel, NULL); /* it then serves without these calls */
    channel_watch(&successor->channel, &successor->task);
}

void successor_free(struct successor *successor)
{
    if (!successor)
        return;
    int64_t deadline = clock_steady() + LAST_CALLS_MS;
    while (successor->queue.is_superseded && !send_calls(successor) && clock_steady() < deadline)
        channel_await(&successor->channel, PATIENCE_MS);
    refuse_unanswered(successor);
    store_queue_destroy(&successor->queue);
    channel_destroy(&successor->channel);
    task_cancel(&successor->task);
    close(successor->child.errors);
    free(successor);
}
