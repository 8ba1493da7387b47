#include "proxy/server/restart/predecessor.h"

#include <fcntl.h>
#include <unistd.h>

#include "proxy/cache/handover.h"
#include "proxy/cache/objects/durable.h"
#include "proxy/cache/objects/holds.h"
#include "proxy/cache/objects/lookup.h"
#include "proxy/client/listener.h"
#include "proxy/log/log.h"
#include "proxy/server/restart/channel.h"

enum {
    CALLS_PER_TURN = 64
};

struct predecessor {
    struct channel channel;
    int log, errors; /* the server's standard error, and the first; -1 while there is none */
    struct cache *cache;
    struct task task;
    struct list calls;
};

/* A read or a sync until it is answered, or a hold. */
struct open_call {
    struct list link;
    struct predecessor *predecessor;
    struct message *message;
    struct task task;
    struct lookup lookup;
    struct durable_wait sync;
    struct hold *hold;
};

/* Calls */

static void end_call(struct open_call *call)
{
    list_unlink(&call->link);
    lookup_cancel(&call->lookup);
    durable_wait_cancel(&call->sync);
    hold_release(call->hold);
    task_cancel(&call->task);
    message_free(call->message);
    free(call);
}

static void end_calls(struct predecessor *predecessor)
{
    for (struct list *link; (link = list_pop_front(&predecessor->calls));)
        end_call(CONTAINER_OF(link, struct open_call, link));
}

static void answer(struct open_call *call, bool is_yes, const struct store_record *record)
{
    struct message *message = message_new(is_yes ? MESSAGE_YES : MESSAGE_NO, record);
    if (message)
        message->header.id = call->message->header.id;
    channel_send(&call->predecessor->channel, message);
    task_post(&call->predecessor->task);
    end_call(call);
}

static void answer_read(struct task *task)
{
    struct open_call *call = CONTAINER_OF(task, struct open_call, task);
    struct store_bytes key = message_record(call->message).key;
    struct entry *entry;
    if (!lookup_find(&call->lookup, &call->predecessor->cache->catalog,
                     key_of((struct str){key.data, key.size}), 0, task, &entry))
        return;
    bool is_found = entry && entry->facts.copy_stamp == 0;
    struct store_record record = is_found ? entry_record(entry) : (struct store_record){0};
    answer(call, is_found, &record);
    entry_release(entry);
}

static void answer_sync(struct task *task)
{
    struct open_call *call = CONTAINER_OF(task, struct open_call, task);
    enum progress progress = durable_wait_progress(&call->sync);
    if (progress != PROGRESS_WAITING)
        answer(call, progress == PROGRESS_DONE, NULL);
}

/* Takes the message over. */
static void make_call(struct predecessor *predecessor, struct message *message)
{
    const struct message_header *header = &message->header;
    struct catalog *catalog = &predecessor->cache->catalog;
    if (header->kind != MESSAGE_READ && header->kind != MESSAGE_SYNC &&
        header->kind != MESSAGE_HOLD) {
        cache_make_change(predecessor->cache, message);
        message_free(message);
        return;
    }
    struct open_call *call = malloc(sizeof *call);
    if (!call) {
        message_free(message);
        channel_send(&predecessor->channel, NULL);
        return;
    }
    *call = (struct open_call){.predecessor = predecessor, .message = message};
    list_push_back(&predecessor->calls, &call->link);
    task_init(&call->task, predecessor->task.loop,
              header->kind == MESSAGE_READ ? answer_read : answer_sync);
    if (header->kind == MESSAGE_SYNC)
        durable_wait_start(&call->sync, catalog, &call->task);
    if (header->kind == MESSAGE_HOLD)
        call->hold =
            hold_family(catalog, (struct store_family){message_record(message).key, header->tag,
                                                       header->first, header->end});
    else
        task_post(&call->task);
}

static void advance(struct task *task)
{
    struct predecessor *predecessor = CONTAINER_OF(task, struct predecessor, task);
    struct channel *channel = &predecessor->channel;
    struct message *message;
    for (int i = 0; i < CALLS_PER_TURN && (message = channel_receive(channel)); i++)
        make_call(predecessor, message);
    channel_flush(channel);
    if (channel->is_closed)
        end_calls(predecessor);
}

/* The start */

/* The old process keeps the time. Returns NULL if it has gone. */
static struct message *await_message(struct channel *channel)
{
    struct message *message;
    while (!(message = channel_receive(channel)) && !channel->is_closed)
        channel_await(channel, -1);
    return message;
}

/* Returns -1 unless the next word is an open descriptor. */
static int take_descriptor(struct str *words)
{
    uint64_t fd;
    bool is_open = str_to_number(str_cut(words, ' '), &fd) && fd > STDERR_FILENO &&
                   fd <= INT32_MAX && fcntl((int)fd, F_SETFD, FD_CLOEXEC) == 0;
    return is_open ? (int)fd : -1;
}

static struct predecessor *inherit(struct str words)
{
    uint64_t protocol;
    if (!str_to_number(str_cut(&words, ' '), &protocol) || protocol != RESTART_PROTOCOL)
        return NULL;
    int socket = take_descriptor(&words), log = take_descriptor(&words);
    struct predecessor *predecessor = socket >= 0 && log >= 0 ? malloc(sizeof *predecessor) : NULL;
    if (!predecessor)
        return NULL;
    *predecessor = (struct predecessor){.log = log, .errors = -1};
    channel_init(&predecessor->channel, socket);
    list_init(&predecessor->calls);
    for (int fd; (fd = take_descriptor(&words)) >= 0;)
        listeners_inherit(fd);
    return predecessor;
}

bool predecessor_find(struct predecessor **found, struct config *config, struct buf *errors)
{
    const char *variable = getenv(RESTART_VARIABLE);
    *found = variable ? inherit(str_of(variable)) : NULL;
    if (variable && !*found)
        buf_add(errors, STR("this version cannot take over from the running one. Stop the server, "
                            "and start it again.\n"));
    if (!*found)
        return !variable;
    unsetenv(RESTART_VARIABLE);

    struct message *message;
    while ((message = await_message(&(*found)->channel)) &&
           message->header.kind == MESSAGE_CREDENTIAL) {
        struct store_record record = message_record(message);
        config_inherit_credential(config,
                                  (struct config_credential){{record.key.data, record.key.size},
                                                             {record.body.data, record.body.size}});
        message_free(message);
    }
    message_free(message);
    return true;
}

void predecessor_share_log(struct predecessor *predecessor)
{
    if (!predecessor)
        return;
    predecessor->errors = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
    log_copy_errors(predecessor->errors);
    dup2(predecessor->log, STDERR_FILENO);
    close(predecessor->log);
}

bool predecessor_await_store(struct predecessor *predecessor)
{
    if (!predecessor)
        return true;
    channel_send(&predecessor->channel, message_new(MESSAGE_PREPARED, NULL));
    struct message *message = await_message(&predecessor->channel);
    bool is_free = message && message->header.kind == MESSAGE_OPEN;
    if (!is_free)
        log_error("the old process has ended in the middle of the restart. Start the server.");
    message_free(message);
    return is_free;
}

void predecessor_take_over(struct predecessor *predecessor, struct cache *cache, struct loop *loop)
{
    if (!predecessor)
        return;
    listeners_close_inherited();
    log_copy_errors(-1);
    close(predecessor->errors);
    predecessor->cache = cache;
    task_init(&predecessor->task, loop, advance);
    channel_send(&predecessor->channel, message_new(MESSAGE_OPENED, NULL));
    struct message *message;
    while ((message = await_message(&predecessor->channel)) &&
           message->header.kind != MESSAGE_SERVE)
        make_call(predecessor, message);
    message_free(message);
    channel_watch(&predecessor->channel, &predecessor->task);
}

bool predecessor_is_running(const struct predecessor *predecessor)
{
    return predecessor && !predecessor->channel.is_closed;
}

void predecessor_stop(struct predecessor *predecessor)
{
    if (!predecessor || !predecessor->cache)
        return;
    end_calls(predecessor);
    channel_unwatch(&predecessor->channel);
    task_cancel(&predecessor->task);
}

void predecessor_free(struct predecessor *predecessor)
{
    if (predecessor)
        channel_destroy(&predecessor->channel);
    free(predecessor);
}
