#include "proxy/origin/fetch.h"

#include "base/clock.h"
#include "proxy/log/counters.h"
#include "proxy/origin/connector.h"
#include "proxy/origin/ftp.h"
#include "proxy/origin/inbox.h"
#include "proxy/origin/redirects.h"

enum {
    READ_SIZE = 128 * 1024,
    UPLOAD_BUFFER_MAX = 128 * 1024,
};

/*
 *   CONNECTING ─► EXCHANGING ─► ENDED
 *        ▲            │ an idle connection has proved closed, or a redirect is followed
 *        └────────────┘
 */
enum fetch_state {
    CONNECTING,
    EXCHANGING,
    ENDED,
};

struct fetch {
    enum fetch_state state;
    struct task task; /* does all the I/O */
    struct task *consumer;
    struct upstream *upstream;
    struct origin_request origin_request;
    field_set omit;
    struct buf extra;
    struct redirects *redirects; /* if they are followed */
    bool was_guarded;            /* the route of an earlier redirect */

    struct connection *connection;
    struct ftp *ftp;      /* in its place, for an ftp:// URL */
    struct buf unsent;    /* of the request */
    size_t counted;       /* of that, in the budget */
    bool is_uploading;    /* more of its body is to come */
    bool is_send_refused; /* the origin may still have a reply to give */
    bool was_sent, was_dropped, is_head_delivered;
    struct timeout stall;
    struct throttle throttle;
    int64_t requested_ms, received_ms;

    /* Large, and so not zeroed. */
    struct problem problem;
    struct connector connector;
    struct inbox inbox;
};

static struct route *route_of(struct fetch *fetch)
{
    return &fetch->connector.route;
}

static bool is_tunnel(const struct fetch *fetch)
{
    return fetch->origin_request.request->method == METHOD_CONNECT;
}

static bool is_repeatable(const struct request *request)
{
    return request_is_idempotent(request) && !request_has_body(request);
}

static void hang_up(struct fetch *fetch)
{
    connection_free(fetch->connection);
    ftp_free(fetch->ftp);
    fetch->connection = NULL, fetch->ftp = NULL;
    timeout_stop(&fetch->stall);
}

static void end(struct fetch *fetch)
{
    fetch->state = ENDED;
    timeout_stop(&fetch->stall);
    task_post(fetch->consumer);
}

/* The problem has been set. */
static void fail(struct fetch *fetch)
{
    hang_up(fetch);
    end(fetch);
}

/* CONNECTING */

static void seek_connection(struct fetch *fetch, enum reuse_of_idle reuse)
{
    fetch->state = CONNECTING;
    connector_start(&fetch->connector, fetch->upstream, &fetch->origin_request, reuse,
                    &fetch->task);
    task_post(&fetch->task);
}

static void begin_request(struct fetch *fetch)
{
    const struct request *request = fetch->origin_request.request;
    forward_write_head(&fetch->unsent, fetch->upstream, &fetch->origin_request,
                       route_of(fetch)->way == ROUTE_TO_PARENT, fetch->omit,
                       buf_str(&fetch->extra));
    fetch->unsent.failed |= fetch->extra.failed;
    fetch->state = EXCHANGING;
    fetch->was_sent = true;
    fetch->requested_ms = clock_cache();
    counter_add(COUNTER_ORIGIN_REQUESTS, !is_tunnel(fetch));
    if (route_speaks_ftp(route_of(fetch))) {
        fetch->ftp = ftp_start(route_of(fetch), fetch->connection, buf_str(&fetch->unsent),
                               &fetch->task, &fetch->problem);
        buf_clear(&fetch->unsent);
        if (!fetch->ftp)
            fail(fetch);
    } else if (request_has_body(request)) {
        if (request->expects_continue)
            buf_add(&fetch->inbox.interims, STR("HTTP/1.1 100 Continue\r\n\r\n"));
        fetch->is_uploading = true;
        task_post(fetch->consumer);
    }
    /* Not at once: a small body can then join its head, and a turn's requests leave together. */
    task_post(&fetch->task);
}

static void await_connection(struct fetch *fetch)
{
    enum progress progress =
        connector_advance(&fetch->connector, &fetch->connection, &fetch->problem);
    if (progress == PROGRESS_WAITING)
        return;
    if (progress == PROGRESS_FAILED) {
        fail(fetch);
    } else if (is_tunnel(fetch) && route_of(fetch)->way != ROUTE_TO_PARENT) {
        fetch->inbox.has_head = fetch->inbox.has_ended = true;
        end(fetch);
    } else {
        begin_request(fetch);
    }
}

/* EXCHANGING */

static void send_some(struct fetch *fetch)
{
    struct iovec part = {fetch->unsent.ptr, fetch->unsent.len};
    size_t count;
    fetch->is_send_refused =
        transport_write(&fetch->connection->transport, &part, 1, &count) == IO_FAILED;
    buf_drop_front(&fetch->unsent, fetch->is_send_refused ? part.iov_len : count);
    if (count == 0)
        return;
    timeout_stop(&fetch->stall);
    if (fetch->is_uploading)
        task_post(fetch->consumer);
}

static void start_over(struct fetch *fetch, enum reuse_of_idle reuse)
{
    hang_up(fetch);
    buf_clear(&fetch->unsent);
    fetch->is_send_refused = false;
    inbox_free(&fetch->inbox);
    inbox_init(&fetch->inbox, fetch->origin_request.request->method);
    seek_connection(fetch, reuse);
}

/* The origin may close an idle connection, or answer it with a 408, just as a request sets out. */
static bool try_again(struct fetch *fetch)
{
    if (!fetch->connection->is_reused || !is_repeatable(fetch->origin_request.request))
        return false;
    start_over(fetch, IDLE_NONE);
    return true;
}

static void meet_close(struct fetch *fetch)
{
    bool has_begun = fetch->inbox.has_begun;
    if (!has_begun && try_again(fetch))
        return;
    if (has_begun)
        route_blame(route_of(fetch), &fetch->problem, 502,
                    "it was reset before the reply was complete");
    else
        problem_set(
            &fetch->problem, 502, "%.*s closed the connection without answering.%s",
            STR_ARGS(route_of(fetch)->host),
            is_repeatable(fetch->origin_request.request) ? "" : " This is not safe to send again.");
    fail(fetch);
}

static bool admit_head(struct fetch *fetch)
{
    int status = fetch->inbox.reader.response.status;
    fetch->received_ms = clock_cache();
    if (is_tunnel(fetch) ? status / 100 != 2
                         : status == 407 && route_of(fetch)->way == ROUTE_TO_PARENT)
        route_blame_parent(&fetch->problem, status);
    else if (status == 101 && !fetch->origin_request.upgrades)
        problem_set(&fetch->problem, 502, "The origin switched protocols without being asked to.");
    else
        return status != 408 || !try_again(fetch);
    fail(fetch);
    return false;
}

static void keep_connection_if_fit(struct fetch *fetch)
{
    const struct inbox *inbox = &fetch->inbox;
    bool is_all_sent = !fetch->is_uploading && fetch->unsent.len == 0 && !fetch->is_send_refused;
    if (is_all_sent && !fetch->ftp && response_reader_keeps_alive(&inbox->reader)) {
        pool_keep(fetch->connection, &inbox->reader.response.fields, fetch->origin_request.binding);
        fetch->connection = NULL;
    }
}

static void finish(struct fetch *fetch)
{
    end(fetch);
    if (inbox_has_switched(&fetch->inbox))
        return;
    keep_connection_if_fit(fetch);
    hang_up(fetch);
}

/* Returns whether the head is the consumer's. The rest of a redirect's body is not waited for. */
static bool admit_or_follow(struct fetch *fetch)
{
    if (!fetch->redirects || !fetch->origin_request.follows_redirects)
        return true;
    enum redirect_step step =
        redirects_take(fetch->redirects, fetch->upstream->config, &fetch->origin_request,
                       &fetch->inbox.reader.response, &fetch->problem);
    if (step == REDIRECT_DONE)
        return true;
    if (fetch->inbox.has_ended)
        keep_connection_if_fit(fetch);
    fetch->was_guarded |= route_of(fetch)->is_guarded;
    if (step == REDIRECT_AGAIN)
        start_over(fetch, IDLE_ANY);
    else
        fail(fetch);
    return false;
}

static void take_in(struct fetch *fetch, size_t count, bool has_closed)
{
    struct inbox *inbox = &fetch->inbox;
    bool had_head = inbox->has_head;
    bool is_well = inbox->room.blob ? inbox_add_from_room(inbox, count, has_closed, &fetch->problem)
                                    : inbox_add(inbox, &fetch->upstream->read_space, count,
                                                has_closed, &fetch->problem);
    if (!is_well) {
        fail(fetch);
        return;
    }
    if (!had_head && inbox->has_head && !(admit_head(fetch) && admit_or_follow(fetch)))
        return;
    if (inbox->has_ended) {
        finish(fetch);
    } else if (inbox->has_head || inbox->interims.len > 0) {
        timeout_stop(&fetch->stall); /* a head that trickles in gets no more time for that */
        task_post(fetch->consumer);
    }
}

/* Empty if memory is short. */
static struct str space_to_read_into(struct fetch *fetch)
{
    struct blob **space = &fetch->upstream->read_space;
    if (fetch->inbox.room.blob)
        return fetch->inbox.room.bytes;
    if (!*space && !(*space = blob_new(READ_SIZE)))
        return STR("");
    return (struct str){(*space)->bytes, budget_share(BUDGET_PIECE_MIN, READ_SIZE, BUDGET_MOST)};
}

static void receive_some(struct fetch *fetch)
{
    struct str space = space_to_read_into(fetch);
    if (space.len == 0 || fetch->unsent.failed) {
        problem_out_of_memory(&fetch->problem);
        fail(fetch);
        return;
    }
    size_t count, size = space.len;
    char *bytes = (char *)space.ptr;
    enum io_result result =
        fetch->ftp ? ftp_read(fetch->ftp, bytes, size, &count, &fetch->problem)
                   : transport_read(&fetch->connection->transport, bytes, size, &count);
    if (result == IO_BLOCKED)
        return;
    fetch->was_dropped = result == IO_DROPPED;
    if (fetch->problem.status)
        fail(fetch);
    else if (result == IO_FAILED || (result != IO_DONE && !fetch->inbox.has_begun))
        meet_close(fetch);
    else
        take_in(fetch, count, result != IO_DONE);
}

/* The origin is not to blame for the time in which it waits for the client. */
static void mind_the_time(struct fetch *fetch)
{
    bool awaits_client = fetch->inbox.body.blob ||
                         (fetch->is_uploading && fetch->unsent.len == 0 && !fetch->is_send_refused);
    if (awaits_client) {
        timeout_stop(&fetch->stall);
    } else if (fetch->stall.expired) {
        problem_set(&fetch->problem, 504, "%.*s did not answer within origin.stall_timeout.",
                    STR_ARGS(route_of(fetch)->host));
        fail(fetch);
    } else if (!timeout_is_running(&fetch->stall)) {
        timeout_start(&fetch->stall, &fetch->task, fetch->upstream->config->origin.stall_timeout);
    }
}

/* The socket stays watched past a read, since the consumer mostly takes the bytes at once. */
static void exchange(struct fetch *fetch)
{
    bool may_read = !fetch->inbox.body.blob;
    if (fetch->unsent.len > 0 && !fetch->unsent.failed)
        send_some(fetch);
    if (may_read)
        receive_some(fetch);
    if (fetch->state != EXCHANGING)
        return;
    if (!fetch->ftp)
        transport_want(&fetch->connection->transport,
                       (may_read ? WATCH_READ : 0) | (fetch->unsent.len > 0 ? WATCH_WRITE : 0));
    mind_the_time(fetch);
}

static void run(struct task *task)
{
    struct fetch *fetch = CONTAINER_OF(task, struct fetch, task);
    if (fetch->state == CONNECTING)
        await_connection(fetch);
    else if (fetch->state == EXCHANGING)
        exchange(fetch);
    else if (fetch->connection) /* a tunnel's, which has not been taken yet */
        transport_want(&fetch->connection->transport, 0);
}

/* The consumer's side */

static enum fetch_step take_interims(struct fetch *fetch, struct piece *piece)
{
    struct buf *interims = &fetch->inbox.interims;
    if (!piece_copy(piece, buf_str(interims))) {
        problem_out_of_memory(&fetch->problem);
        return FETCH_FAILED;
    }
    buf_clear(interims);
    return FETCH_INTERIM;
}

static void match_limits(struct fetch *fetch)
{
    struct upstream *upstream = fetch->upstream;
    if (!throttle_may_apply(&fetch->throttle, upstream->config))
        return;
    struct traffic_kind kind = {.url = &fetch->origin_request.url,
                                .requester.wall_ms = clock_wall(),
                                .is_from_origin = true};
    throttle_match(&fetch->throttle, upstream->config, &kind, &upstream->ticker, fetch->consumer);
}

/* What a limit holds back stays in the inbox, so nothing more is read, and no stall is timed. */
static enum fetch_step take_body(struct fetch *fetch, struct piece *piece)
{
    match_limits(fetch);
    if (!throttle_cut(&fetch->throttle, &fetch->inbox.body, piece))
        return FETCH_WAIT;
    if (fetch->state == EXCHANGING && !fetch->inbox.body.blob)
        task_post(&fetch->task);
    counter_add(COUNTER_ORIGIN_BYTES, (int64_t)piece->bytes.len);
    return FETCH_BODY;
}

enum fetch_step fetch_next(struct fetch *fetch, struct piece *piece)
{
    const struct inbox *inbox = &fetch->inbox;
    bool has_failed = fetch->state == ENDED && fetch->problem.status;
    if (has_failed && !fetch->is_head_delivered)
        return FETCH_FAILED;
    if (inbox->interims.len > 0 && !is_tunnel(fetch))
        return take_interims(fetch, piece);
    if (!inbox->has_head)
        return FETCH_WAIT;
    if (!fetch->is_head_delivered) {
        fetch->is_head_delivered = true;
        return FETCH_HEAD;
    }
    if (inbox->body.blob)
        return take_body(fetch, piece);
    if (has_failed)
        return FETCH_FAILED;
    return inbox->has_ended ? FETCH_END : FETCH_WAIT;
}

void fetch_offer_room(struct fetch *fetch, struct piece room)
{
    piece_release(&fetch->inbox.room);
    /* Under a limit, earlier bytes may be held back, and reads are to stay small. */
    if (fetch->inbox.body.blob || throttle_may_apply(&fetch->throttle, fetch->upstream->config))
        piece_release(&room);
    fetch->inbox.room = room;
}

static bool follows_redirects(const struct origin_request *origin_request)
{
    const struct request *request = origin_request->request;
    return origin_request->follows_redirects && !origin_request->binding &&
           !origin_request->upgrades && !request_has_body(request) &&
           (request->method == METHOD_GET || request->method == METHOD_HEAD);
}

struct fetch *fetch_start(struct upstream *upstream, const struct origin_request *origin_request,
                          field_set omit, struct str extra, struct task *consumer)
{
    struct request *request = origin_request->request;
    struct fetch *fetch = malloc(sizeof *fetch);
    if (!fetch)
        return NULL;
    memset(fetch, 0, offsetof(struct fetch, problem));
    if (follows_redirects(origin_request) && !(fetch->redirects = redirects_new())) {
        free(fetch);
        return NULL;
    }
    fetch->upstream = upstream;
    fetch->origin_request = *origin_request;
    fetch->consumer = consumer;
    fetch->omit = omit;
    fetch->problem.status = 0;
    request_hold(request);
    buf_add(&fetch->extra, extra);
    task_init(&fetch->task, upstream->loop, run);
    inbox_init(&fetch->inbox, request->method);
    if (is_tunnel(fetch))
        seek_connection(fetch, IDLE_NONE);
    else
        seek_connection(fetch, is_repeatable(request) ? IDLE_ANY : IDLE_RECENT);
    counter_add(COUNTER_ORIGIN_ACTIVE, !is_tunnel(fetch));
    return fetch;
}

void fetch_free(struct fetch *fetch)
{
    if (!fetch)
        return;
    if (!is_tunnel(fetch)) {
        counter_add(COUNTER_ORIGIN_ACTIVE, -1);
        counter_add(COUNTER_ORIGIN_ERRORS, fetch->problem.status >= 500);
    }
    counter_add_repairs(COUNTER_REPLY_REPAIRS, fetch->inbox.reader.repairs);
    hang_up(fetch);
    throttle_free(&fetch->throttle);
    connector_end(&fetch->connector);
    task_cancel(&fetch->task);
    inbox_free(&fetch->inbox);
    buf_free(&fetch->unsent);
    budget_track(BUDGET_UPLOADS, &fetch->counted, 0);
    buf_free(&fetch->extra);
    redirects_free(fetch->redirects);
    request_release(fetch->origin_request.request);
    free(fetch);
}

void fetch_set_consumer(struct fetch *fetch, struct task *consumer)
{
    fetch->consumer = consumer;
    fetch->throttle.is_background = false;
}

void fetch_set_background(struct fetch *fetch, bool is_background)
{
    fetch->throttle.is_background = is_background;
}

struct fetched_head fetch_head(const struct fetch *fetch)
{
    return (struct fetched_head){&fetch->inbox.reader.response, fetch->requested_ms,
                                 fetch->received_ms,
                                 fetch->was_guarded || fetch->connector.route.is_guarded};
}

const struct problem *fetch_problem(const struct fetch *fetch)
{
    return &fetch->problem;
}

bool fetch_is_surely_whole(const struct fetch *fetch)
{
    return !fetch->was_dropped && response_reader_is_sure(&fetch->inbox.reader);
}

bool fetch_was_sent(const struct fetch *fetch)
{
    return fetch->was_sent;
}

bool fetch_has_upload_room(const struct fetch *fetch)
{
    return fetch->state == EXCHANGING && fetch->is_uploading && !fetch->is_send_refused &&
           fetch->unsent.len < (budget_is_tight() ? 1 : UPLOAD_BUFFER_MAX);
}

void fetch_upload(struct fetch *fetch, struct str data, bool is_last)
{
    forward_write_body(&fetch->unsent, fetch->origin_request.request, data, is_last);
    budget_track(BUDGET_UPLOADS, &fetch->counted, fetch->unsent.capacity);
    fetch->is_uploading = !is_last;
    task_post(&fetch->task);
}

struct connection *fetch_take_tunnel(struct fetch *fetch, struct piece *first_bytes)
{
    struct connection *connection = fetch->connection;
    fetch->connection = NULL;
    connection->transport.task = fetch->consumer;
    *first_bytes = fetch->inbox.body;
    fetch->inbox.body = (struct piece){0};
    return connection;
}
