/*
 * Members that are NBD exports.
 *
 * A member is one connection, so that a flush covers every write, and it is never made again: the
 * server may have lost what was not flushed. One thread, the pump, owns the libnbd handle. Callers
 * queue commands for it and sleep, and it keeps all of them in flight at once.
 */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/list.h"
#include "base/numbers.h"
#include "base/thread.h"
#include "storage/member/nbd_export.h"
#include "storage/member/nbd_url.h"

enum {
    CONNECT_MS_MAX = 5000, /* with the name lookup and the handshake */
    PING_MS = 1000,        /* a server that has been quiet for this long is asked for a block */
};

enum phase {
    PHASE_UNSTARTED,
    PHASE_RESOLVING, /* the pump can't be interrupted */
    PHASE_ABANDONED, /* closed while resolving, so the pump frees it */
    PHASE_CONNECTING,
    PHASE_CONNECTED,
};

enum command_kind {
    COMMAND_READ,
    COMMAND_WRITE,
    COMMAND_FLUSH,
};

/* On its caller's stack. */
struct nbd_command {
    enum command_kind kind;
    void *data;
    size_t size;
    uint64_t offset;

    struct list link;
    struct remote *remote;
    int error;
    sem_t done;
};

struct remote {
    struct member member;
    struct nbd_url url;
    struct export_traits traits; /* constant once it is connected */
    uint64_t silence_ms;
    pthread_t pump;
    int wake; /* an eventfd */

    pthread_mutex_t lock;
    pthread_cond_t changed;
    enum phase phase;
    struct list queued;
    int greeting;     /* a duplicate of the socket during the handshake, or -1 */
    atomic_int fault; /* why the connection is over, or 0; set under the lock */
    char problem[MEMBER_PROBLEM_MAX];

    /* The pump's. */
    struct nbd_handle *handle;
    int claim;
    struct list in_flight;
    uint64_t quiet_since_ms;
    bool awaits_ping;
    uint8_t ping[EXPORT_BLOCK_BYTES];
};

static struct remote *remote_of(struct member *member)
{
    return CONTAINER_OF(member, struct remote, member);
}

static uint64_t now_ms(void)
{
    return (uint64_t)clock_steady();
}

/* Ends the connection. The first reason stands. */
static void remote_fail(struct remote *remote, int fault, const char *problem)
{
    pthread_mutex_lock(&remote->lock);
    if (!remote->fault) {
        snprintf(remote->problem, sizeof remote->problem, "%s", problem);
        remote->fault = fault;
    }
    if (remote->greeting >= 0)
        shutdown(remote->greeting, SHUT_RDWR);
    pthread_cond_broadcast(&remote->changed);
    pthread_mutex_unlock(&remote->lock);
    eventfd_write(remote->wake, 1);
}

static void remote_free(struct remote *remote)
{
    close(remote->wake);
    pthread_cond_destroy(&remote->changed);
    pthread_mutex_destroy(&remote->lock);
    free(remote);
}

/* The pump */

/* libnbd's own messages name its functions, and may quote the server. */
static void fail_as_libnbd_says(struct remote *remote, const char *otherwise)
{
    int error = nbd_get_errno();
    remote_fail(remote, ENXIO,
                error == ENOENT ? "the server has no such export"
                : error         ? strerror(error)
                                : otherwise);
}

static void command_finish(struct nbd_command *command, int error)
{
    list_unlink(&command->link);
    command->error = error;
    sem_post(&command->done);
}

/* A server that is shutting down says so, and waits for its clients to leave. */
static int note_reply(struct remote *remote, int error)
{
    if (error != ESHUTDOWN && error != ENOTCONN)
        return error;
    remote_fail(remote, ENXIO, "the server has hung up");
    return ENXIO;
}

/* NOLINTNEXTLINE(readability-non-const-parameter): libnbd sets the type */
static int on_reply(void *context, int *error)
{
    struct nbd_command *command = context;
    command_finish(command, note_reply(command->remote, *error));
    return 1; /* libnbd may forget the command */
}

/* NOLINTNEXTLINE(readability-non-const-parameter): libnbd sets the type */
static int on_ping_reply(void *context, int *error)
{
    struct remote *remote = context;
    remote->awaits_ping = false;
    note_reply(remote, *error);
    return 1;
}

static int64_t command_send(struct remote *remote, struct nbd_command *command)
{
    nbd_completion_callback reply = {.callback = on_reply, .user_data = command};
    if (command->kind == COMMAND_FLUSH)
        return nbd_aio_flush(remote->handle, reply, 0);
    if (command->kind == COMMAND_READ)
        return nbd_aio_pread(remote->handle, command->data, command->size, command->offset, reply,
                             0);
    return nbd_aio_pwrite(remote->handle, command->data, command->size, command->offset, reply,
                          remote->traits.can_flush ? 0 : LIBNBD_CMD_FLAG_FUA);
}

static void send_queued(struct remote *remote)
{
    while (!remote->fault) {
        pthread_mutex_lock(&remote->lock);
        struct list *node = list_pop_front(&remote->queued);
        pthread_mutex_unlock(&remote->lock);
        if (!node)
            return;
        list_push_back(&remote->in_flight, node);
        if (command_send(remote, CONTAINER_OF(node, struct nbd_command, link)) < 0)
            fail_as_libnbd_says(remote, "a request could not be sent");
    }
}

/* A machine that is switched off or cut off closes nothing, so only silence gives it away. */
static void watch_silence(struct remote *remote)
{
    uint64_t now = now_ms(), quiet_ms = now - remote->quiet_since_ms;
    if (remote->awaits_ping && quiet_ms >= remote->silence_ms)
        remote_fail(remote, ETIMEDOUT, "the server does not answer");
    if (remote->awaits_ping || quiet_ms < PING_MS)
        return;
    remote->awaits_ping = true;
    remote->quiet_since_ms = now;
    nbd_completion_callback reply = {.callback = on_ping_reply, .user_data = remote};
    size_t size = u64_min(sizeof remote->ping, remote->traits.request_max);
    if (nbd_aio_pread(remote->handle, remote->ping, size, 0, reply, 0) < 0)
        fail_as_libnbd_says(remote, "a request could not be sent");
}

/* Waits for the server or for a caller, and lets libnbd get on. */
static void turn(struct remote *remote)
{
    struct nbd_handle *handle = remote->handle;
    unsigned direction = nbd_aio_get_direction(handle);
    bool reads = direction & LIBNBD_AIO_DIRECTION_READ;
    bool writes = direction & LIBNBD_AIO_DIRECTION_WRITE;
    struct pollfd events[] = {
        {.fd = nbd_aio_get_fd(handle), .events = (short)(reads * POLLIN | writes * POLLOUT)},
        {.fd = remote->wake, .events = POLLIN},
    };
    poll(events, 2, PING_MS / 4);
    if (events[1].revents)
        eventfd_read(remote->wake, &(eventfd_t){0});

    int result = 0;
    if (reads && events[0].revents & ~POLLOUT) {
        remote->quiet_since_ms = now_ms();
        result = nbd_aio_notify_read(handle);
    } else if (writes && events[0].revents) {
        result = nbd_aio_notify_write(handle);
    }
    if (result < 0)
        fail_as_libnbd_says(remote, "the server hung up, or does not speak NBD");
    else if (nbd_aio_is_dead(handle) || nbd_aio_is_closed(handle))
        remote_fail(remote, ENXIO, "the server has hung up");
}

static void dial(struct remote *remote)
{
    char port[8];
    snprintf(port, sizeof port, "%u", remote->url.port);
    remote->handle = nbd_create();
    if (!remote->handle || nbd_set_export_name(remote->handle, remote->url.name) < 0 ||
        nbd_aio_connect_tcp(remote->handle, remote->url.host, port) < 0)
        fail_as_libnbd_says(remote, "its host can't be found or reached");
}

/* Returns false if the member has been abandoned. */
static bool enter_phase(struct remote *remote, enum phase phase)
{
    pthread_mutex_lock(&remote->lock);
    bool is_wanted = remote->phase != PHASE_ABANDONED;
    remote->phase = phase;
    pthread_cond_broadcast(&remote->changed);
    pthread_mutex_unlock(&remote->lock);
    return is_wanted;
}

/* libnbd reads a handshake for as long as the server talks, so a failure has to shut the socket. */
static bool expose_socket(struct remote *remote, int descriptor)
{
    pthread_mutex_lock(&remote->lock);
    if (remote->greeting >= 0)
        close(remote->greeting);
    remote->greeting = descriptor >= 0 ? fcntl(descriptor, F_DUPFD_CLOEXEC, 0) : -1;
    bool is_sound = !remote->fault;
    pthread_mutex_unlock(&remote->lock);
    return is_sound;
}

static void shake_hands(struct remote *remote)
{
    while (!nbd_aio_is_ready(remote->handle) &&
           expose_socket(remote, nbd_aio_get_fd(remote->handle)))
        turn(remote);
    expose_socket(remote, -1);
    if (remote->fault)
        return;
    const char *problem = export_inspect(remote->handle, &remote->traits);
    int error = problem ? ENOTSUP : export_claim(remote->handle, remote->url.name, &remote->claim);
    if (error)
        remote_fail(remote, error, problem ? problem : strerror(error));
    else
        enter_phase(remote, PHASE_CONNECTED);
}

static void fail_commands(struct list *commands, int error)
{
    while (!list_is_empty(commands))
        command_finish(CONTAINER_OF(commands->next, struct nbd_command, link), error);
}

/* Callers are woken last, when libnbd can no longer touch their bytes. */
static void disconnect(struct remote *remote)
{
    struct nbd_handle *handle = remote->handle;
    if (handle && !list_is_empty(&remote->in_flight)) {
        /* Or the kernel would go on sending these writes, perhaps into the next rebuild. */
        struct linger reset = {.l_onoff = 1};
        setsockopt(nbd_aio_get_fd(handle), SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
    } else if (handle && nbd_aio_is_ready(handle)) {
        nbd_aio_disconnect(handle, 0);
    }
    nbd_close(handle);
    if (remote->claim >= 0)
        close(remote->claim);
    fail_commands(&remote->in_flight, remote->fault);
    pthread_mutex_lock(&remote->lock);
    fail_commands(&remote->queued, remote->fault);
    pthread_mutex_unlock(&remote->lock);
}

static void *pump_main(void *argument)
{
    struct remote *remote = argument;
    dial(remote);
    bool is_wanted = enter_phase(remote, PHASE_CONNECTING);
    shake_hands(remote);
    while (!remote->fault) {
        send_queued(remote);
        turn(remote);
        watch_silence(remote);
    }
    disconnect(remote);
    if (!is_wanted)
        remote_free(remote);
    return NULL;
}

/* The callers */

static int command_run(struct remote *remote, struct nbd_command command)
{
    command.remote = remote;
    sem_init(&command.done, 0, 0);
    pthread_mutex_lock(&remote->lock);
    int fault = remote->fault;
    if (!fault)
        list_push_back(&remote->queued, &command.link);
    pthread_mutex_unlock(&remote->lock);
    if (!fault) {
        eventfd_write(remote->wake, 1);
        while (sem_wait(&command.done) != 0)
            continue;
    }
    sem_destroy(&command.done);
    return fault ? fault : command.error;
}

static int transfer(struct remote *remote, enum command_kind kind, void *data, size_t size,
                    uint64_t offset)
{
    int error = offset + size > remote->member.size ? ENXIO : 0;
    for (size_t done = 0; !error && done < size;) {
        size_t part = u64_min(size - done, remote->traits.request_max);
        error = command_run(remote, (struct nbd_command){kind, (uint8_t *)data + done, part,
                                                         .offset = offset + done});
        done += part;
    }
    return error;
}

static int remote_read(struct member *member, void *data, size_t size, uint64_t offset)
{
    return transfer(remote_of(member), COMMAND_READ, data, size, offset);
}

static int remote_write(struct member *member, const void *data, size_t size, uint64_t offset)
{
    return transfer(remote_of(member), COMMAND_WRITE, (void *)data, size, offset);
}

static int remote_flush(struct member *member)
{
    struct remote *remote = remote_of(member);
    return remote->traits.can_flush
               ? command_run(remote, (struct nbd_command){.kind = COMMAND_FLUSH})
               : remote->fault;
}

static int remote_connect(struct member *member, uint64_t silence_ms,
                          char problem[MEMBER_PROBLEM_MAX])
{
    struct remote *remote = remote_of(member);
    uint64_t deadline = now_ms() + u64_min(silence_ms, CONNECT_MS_MAX);
    remote->silence_ms = silence_ms;
    pthread_mutex_lock(&remote->lock);
    bool has_pump = thread_start(&remote->pump, "nbd-pump", pump_main, remote);
    remote->phase = has_pump ? PHASE_RESOLVING : PHASE_UNSTARTED;
    while (has_pump && !remote->fault && remote->phase != PHASE_CONNECTED && now_ms() < deadline)
        condition_wait(&remote->changed, &remote->lock, deadline);
    enum phase phase = remote->phase;
    pthread_mutex_unlock(&remote->lock);

    if (phase == PHASE_CONNECTED) {
        member->size = remote->traits.size;
        return 0;
    }
    remote_fail(remote, has_pump ? ETIMEDOUT : EAGAIN,
                !has_pump                  ? "there are not enough threads"
                : phase == PHASE_RESOLVING ? "the lookup of its host takes too long"
                                           : "the server does not answer");
    memcpy(problem, remote->problem, MEMBER_PROBLEM_MAX);
    return remote->fault;
}

static int remote_fault(struct member *member)
{
    return remote_of(member)->fault;
}

static void remote_hang_up(struct member *member)
{
    remote_fail(remote_of(member), ENXIO, "the connection was given up");
}

static void remote_close(struct member *member)
{
    struct remote *remote = remote_of(member);
    remote_hang_up(member);
    pthread_mutex_lock(&remote->lock);
    enum phase phase = remote->phase;
    if (phase == PHASE_RESOLVING) {
        remote->phase = PHASE_ABANDONED;
        pthread_detach(remote->pump);
    }
    pthread_mutex_unlock(&remote->lock);
    if (phase == PHASE_RESOLVING)
        return;
    if (phase != PHASE_UNSTARTED)
        pthread_join(remote->pump, NULL);
    remote_free(remote);
}

int member_open_nbd(const char *url, struct member **member)
{
    static const struct member_connection connection = {remote_connect, remote_fault,
                                                        remote_hang_up};
    static const struct member_methods methods = {
        .read = remote_read,
        .write = remote_write,
        .flush = remote_flush,
        .close = remote_close,
        .connection = &connection,
    };
    struct remote *remote = calloc(1, sizeof *remote);
    if (!remote)
        return ENOMEM;
    int error = nbd_url_parse(url, &remote->url) ? EINVAL : 0;
    if (!error && (remote->wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) < 0)
        error = errno;
    if (error) {
        free(remote);
        return error;
    }
    remote->member.methods = &methods;
    atomic_init(&remote->member.references, 1);
    remote->claim = remote->greeting = -1;
    pthread_mutex_init(&remote->lock, NULL);
    condition_init(&remote->changed);
    list_init(&remote->queued);
    list_init(&remote->in_flight);
    *member = &remote->member;
    return 0;
}
