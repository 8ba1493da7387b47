#include "proxy/origin/fetch.h"

#include "proxy/base/clock.h"
#include "proxy/log/counters.h"
#include "proxy/origin/easy.h"
#include "proxy/origin/inbox.h"
#include "proxy/origin/known_poll.h"
#include "proxy/origin/race.h"
#include "storage/recycle.h"

enum {
    UPLOAD_BUFFER_MAX = 128 * 1024,
    TRIES_MAX = 3
};

enum fetch_state {
    ROUTING,
    TRANSFERRING,
    RACING, /* no connection was kept, and the name has several addresses */
    RETRYING,
    ENDED,
};

struct fetch {
    enum fetch_state state;
    struct upstream *upstream;
    struct errand errand;
    struct task *consumer;
    field_set omit;
    struct buf extra;

    struct transfer transfer;
    struct race *race;
    struct timeout stall;
    CURLcode result;
    unsigned times_sent;
    bool needs_race, is_download_paused, is_upload_paused, is_head_delivered;
    int64_t requested_ms, received_ms;

    struct buf upload;
    bool is_upload_complete;

    /* Large, and so not zeroed. */
    struct problem problem;
    struct route route;
    struct inbox inbox;
};

/* The origin is not to blame for the time in which we make it wait. */
static void note_activity(struct fetch *fetch)
{
    if (fetch->is_download_paused || fetch->is_upload_paused)
        timeout_stop(&fetch->stall);
    else
        timeout_start(&fetch->stall, fetch->consumer,
                      fetch->upstream->config->origin.stall_timeout);
}

static bool is_repeatable(const struct request *request)
{
    return request_is_idempotent(request) && !request_has_body(request);
}

/* What libcurl calls. These only note what happened, and post the consumer. */

static curl_socket_t on_open_socket(void *context, curlsocktype purpose, struct curl_sockaddr *to)
{
    (void)purpose;
    struct fetch *fetch = context;
    struct address peer;
    if (!address_from_socket(&peer, &to->addr) ||
        !route_admits(&fetch->route, &peer, &fetch->problem))
        return CURL_SOCKET_BAD;
    fetch->needs_race = fetch->route.hops.count > 1;
    if (fetch->needs_race)
        return CURL_SOCKET_BAD;
    struct pool *pool = fetch->upstream->pool;
    int fd = race_take_socket(fetch->race);
    return fd >= 0 ? pool_take_socket(pool, fd) : pool_open_socket(pool, to);
}

/* The only callback that sees a reused connection, whose name may since have moved elsewhere. */
static int on_connected(void *context, char *peer_ip, char *own_ip, int peer_port, int own_port)
{
    (void)own_ip, (void)own_port;
    struct fetch *fetch = context;
    const struct request *request = fetch->errand.request;
    struct address peer;
    if (!address_parse(&peer, str_of(peer_ip), (uint16_t)peer_port) ||
        !route_admits(&fetch->route, &peer, &fetch->problem))
        return CURL_PREREQFUNC_ABORT;

    /* libcurl tries again when a kept connection dies, though the origin may have acted. */
    if (fetch->times_sent++ > 0 && !is_repeatable(request)) {
        problem_set(&fetch->problem, 502,
                    "The origin closed the connection without answering, and this request is not "
                    "safe to send again.");
        return CURL_PREREQFUNC_ABORT;
    }
    if (request->expects_continue && request_has_body(request)) {
        buf_add(&fetch->inbox.interims, STR("HTTP/1.1 100 Continue\r\n\r\n"));
        task_post(fetch->consumer);
    }
    race_free(fetch->race); /* with its socket, if a kept connection has come free meanwhile */
    fetch->race = NULL;
    fetch->requested_ms = clock_cache();
    note_activity(fetch);
    known_poll_set_sending(true);
    return CURL_PREREQFUNC_OK;
}

static size_t on_head_line(char *line, size_t one, size_t size, void *context)
{
    (void)one;
    struct fetch *fetch = context;
    struct inbox *inbox = &fetch->inbox;
    if (!inbox_add_line(inbox, (struct str){line, size}, &fetch->problem))
        return CURL_WRITEFUNC_ERROR;
    if (!inbox->has_head && inbox->head.len > 0)
        return size; /* a head that trickles in gets no more time for that */
    if (inbox->response.status == 407 && fetch->route.via_parent) {
        problem_set(&fetch->problem, 502, "The parent proxy refused this proxy's credentials.");
        return CURL_WRITEFUNC_ERROR;
    }
    fetch->received_ms = clock_cache();
    note_activity(fetch);
    task_post(fetch->consumer);
    return size;
}

static size_t on_body(char *bytes, size_t one, size_t size, void *context)
{
    (void)one;
    struct fetch *fetch = context;
    fetch->is_download_paused = !inbox_has_room(&fetch->inbox, size);
    note_activity(fetch);
    if (fetch->is_download_paused)
        return CURL_WRITEFUNC_PAUSE;
    if (!inbox_add_body(&fetch->inbox, (struct str){bytes, size}, &fetch->problem))
        return CURL_WRITEFUNC_ERROR;
    task_post(fetch->consumer);
    return size;
}

static size_t on_upload_wanted(char *bytes, size_t one, size_t room, void *context)
{
    (void)one;
    struct fetch *fetch = context;
    if (fetch->upload.failed) {
        problem_out_of_memory(&fetch->problem);
        return CURL_READFUNC_ABORT;
    }
    struct str ready = str_take(buf_str(&fetch->upload), room);
    fetch->is_upload_paused = ready.len == 0 && !fetch->is_upload_complete;
    note_activity(fetch);
    if (fetch->is_upload_paused)
        return CURL_READFUNC_PAUSE;
    memcpy(bytes, ready.ptr, ready.len);
    buf_drop_front(&fetch->upload, ready.len);
    task_post(fetch->consumer);
    return ready.len;
}

static void describe_failure(struct fetch *fetch, CURLcode result)
{
    const struct route *route = &fetch->route;
    long os_error = 0;
    curl_easy_getinfo(fetch->transfer.easy->handle, CURLINFO_OS_ERRNO, &os_error);
    const char *cause = curl_easy_strerror(result);
    if (result == CURLE_COULDNT_CONNECT && os_error != 0)
        cause = strerror((int)os_error);
    else if (result == CURLE_PEER_FAILED_VERIFICATION)
        cause = "its TLS certificate could not be verified";
    else if (result == CURLE_OK || result == CURLE_GOT_NOTHING || result == CURLE_PARTIAL_FILE ||
             result == CURLE_SEND_FAIL_REWIND)
        cause = "it closed the connection before its reply was complete";
    else if (result == CURLE_UNSUPPORTED_PROTOCOL || result == CURLE_WEIRD_SERVER_REPLY)
        cause = "its reply is not valid HTTP/1";
    problem_set(&fetch->problem, result == CURLE_OPERATION_TIMEDOUT ? 504 : 502,
                "The request to %.*s, port %u, failed: %s.", STR_ARGS(route->host), route->port,
                cause);
}

/* libcurl tries again when a kept connection proves closed, but not when it proves reset. */
static bool deserves_retry(const struct fetch *fetch, CURLcode result)
{
    long new_connections = 1;
    curl_easy_getinfo(fetch->transfer.easy->handle, CURLINFO_NUM_CONNECTS, &new_connections);
    return (result == CURLE_SEND_ERROR || result == CURLE_RECV_ERROR) && new_connections == 0 &&
           fetch->inbox.head.len == 0 && fetch->times_sent < TRIES_MAX &&
           is_repeatable(fetch->errand.request);
}

/*
 * libcurl's verdict is not enough: it calls a head that was cut short a success, and a whole reply
 * a failure if the origin refused an upload.
 */
static void on_transfer_done(struct transfer *transfer, CURLcode result)
{
    struct fetch *fetch = CONTAINER_OF(transfer, struct fetch, transfer);
    struct inbox *inbox = &fetch->inbox;
    if (result == CURLE_OK && inbox->has_head && body_is_complete(&inbox->decoder))
        inbox->has_whole_body = true;
    fetch->result = result;
    if (fetch->needs_race)
        fetch->state = RACING;
    else
        fetch->state = deserves_retry(fetch, result) ? RETRYING : ENDED;
    if (fetch->state == ENDED && !inbox->has_whole_body && !fetch->problem.status)
        describe_failure(fetch, result);
    timeout_stop(&fetch->stall);
    task_post(fetch->consumer);
}

/* The consumer's side. */

static struct easy *take_handle(struct fetch *fetch)
{
    struct easy *spare = pool_take_spare(fetch->upstream->pool);
    struct easy *easy = spare ? spare : easy_new(fetch->upstream);
    if (!easy)
        return NULL;
    CURL *handle = easy->handle;
    if (!spare) {
        curl_easy_setopt(handle, CURLOPT_OPENSOCKETFUNCTION, on_open_socket);
        curl_easy_setopt(handle, CURLOPT_PREREQFUNCTION, on_connected);
        curl_easy_setopt(handle, CURLOPT_HEADERFUNCTION, on_head_line);
        curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_body);
        curl_easy_setopt(handle, CURLOPT_READFUNCTION, on_upload_wanted);
    }
    curl_easy_setopt(handle, CURLOPT_OPENSOCKETDATA, fetch);
    curl_easy_setopt(handle, CURLOPT_PREREQDATA, fetch);
    curl_easy_setopt(handle, CURLOPT_HEADERDATA, fetch);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, fetch);
    curl_easy_setopt(handle, CURLOPT_READDATA, fetch);
    return easy;
}

static bool start_transfer(struct fetch *fetch)
{
    fetch->transfer = (struct transfer){take_handle(fetch), on_transfer_done};
    if (!fetch->transfer.easy || fetch->extra.failed ||
        !easy_prepare(fetch->transfer.easy, &fetch->route, &fetch->errand, fetch->omit,
                      buf_str(&fetch->extra)) ||
        !pool_start(fetch->upstream->pool, &fetch->transfer))
        return problem_out_of_memory(&fetch->problem);
    counter_add(COUNTER_ORIGIN_REQUESTS, fetch->state != RACING);
    return true;
}

static void find_route(struct fetch *fetch)
{
    enum progress progress = route_advance(&fetch->route, &fetch->problem);
    if (progress != PROGRESS_WAITING)
        fetch->state = progress == PROGRESS_DONE && start_transfer(fetch) ? TRANSFERRING : ENDED;
}

static void run_race(struct fetch *fetch)
{
    struct upstream *upstream = fetch->upstream;
    if (fetch->needs_race) {
        fetch->needs_race = false;
        pool_end(upstream->pool, &fetch->transfer, true);
        fetch->race =
            race_start(&fetch->route, upstream->config->origin.connect_timeout, fetch->consumer);
    }
    if (!fetch->race)
        problem_out_of_memory(&fetch->problem);
    enum progress progress =
        fetch->race ? race_advance(fetch->race, &fetch->problem) : PROGRESS_FAILED;
    if (progress != PROGRESS_WAITING)
        fetch->state = progress == PROGRESS_DONE && start_transfer(fetch) ? TRANSFERRING : ENDED;
}

static void retry(struct fetch *fetch)
{
    pool_end(fetch->upstream->pool, &fetch->transfer, false);
    fetch->state = start_transfer(fetch) ? TRANSFERRING : ENDED;
}

static void give_up_waiting(struct fetch *fetch)
{
    problem_set(&fetch->problem, 504, "%.*s did not answer within origin.stall_timeout.",
                STR_ARGS(fetch->route.host));
    pool_end(fetch->upstream->pool, &fetch->transfer, false);
    fetch->state = ENDED;
}

/* libcurl may call back before this returns. Whichever side still has to wait pauses again. */
static void resume(struct fetch *fetch)
{
    if (fetch->state != TRANSFERRING)
        return;
    fetch->is_download_paused = fetch->is_upload_paused = false;
    note_activity(fetch);
    CURLcode result = curl_easy_pause(fetch->transfer.easy->handle, CURLPAUSE_CONT);
    if (result != CURLE_OK) {
        on_transfer_done(&fetch->transfer, result);
        pool_end(fetch->upstream->pool, &fetch->transfer, false);
    }
}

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

static enum fetch_step take_body(struct fetch *fetch, struct piece *piece)
{
    *piece = inbox_take_body(&fetch->inbox);
    counter_add(COUNTER_ORIGIN_BYTES, (int64_t)piece->bytes.len);
    if (fetch->is_download_paused)
        resume(fetch);
    return FETCH_BODY;
}

enum fetch_step fetch_next(struct fetch *fetch, struct piece *piece)
{
    const struct inbox *inbox = &fetch->inbox;
    if (fetch->state == ROUTING)
        find_route(fetch);
    if (fetch->state == RACING)
        run_race(fetch);
    if (fetch->state == RETRYING)
        retry(fetch);
    if (fetch->state == TRANSFERRING && fetch->stall.expired)
        give_up_waiting(fetch);

    bool has_failed = fetch->state == ENDED && fetch->problem.status;
    if (has_failed && !fetch->is_head_delivered)
        return FETCH_FAILED;
    if (inbox->interims.len > 0)
        return take_interims(fetch, piece);
    if (!inbox->has_head)
        return FETCH_WAIT;
    if (!fetch->is_head_delivered) {
        fetch->is_head_delivered = true;
        return FETCH_HEAD;
    }
    if (inbox->body_size > 0)
        return take_body(fetch, piece);
    if (inbox->has_whole_body)
        return FETCH_END;
    return has_failed ? FETCH_FAILED : FETCH_WAIT;
}

struct fetch *fetch_start(struct upstream *upstream, const struct errand *errand, field_set omit,
                          struct str extra, struct task *consumer)
{
    struct fetch *fetch = recycle_malloc(sizeof *fetch);
    if (!fetch)
        return NULL;
    memset(fetch, 0, offsetof(struct fetch, problem));
    fetch->upstream = upstream;
    fetch->errand = *errand;
    fetch->consumer = consumer;
    fetch->omit = omit;
    fetch->result = CURLE_ABORTED_BY_CALLBACK;
    fetch->problem.status = 0;
    request_hold(errand->request);
    buf_add(&fetch->extra, extra);
    inbox_init(&fetch->inbox, errand->request->method == METHOD_HEAD);
    route_start(&fetch->route, upstream, &fetch->errand, consumer);
    counter_add(COUNTER_ORIGIN_ACTIVE, 1);
    return fetch;
}

void fetch_free(struct fetch *fetch)
{
    if (!fetch)
        return;
    pool_end(fetch->upstream->pool, &fetch->transfer, fetch->result == CURLE_OK);
    counter_add(COUNTER_ORIGIN_ACTIVE, -1);
    if (fetch->problem.status >= 500)
        counter_add(COUNTER_ORIGIN_ERRORS, 1);
    timeout_stop(&fetch->stall);
    race_free(fetch->race);
    route_end(&fetch->route);
    inbox_free(&fetch->inbox);
    buf_free(&fetch->upload);
    buf_free(&fetch->extra);
    request_release(fetch->errand.request);
    recycle_free(fetch);
}

void fetch_set_consumer(struct fetch *fetch, struct task *consumer)
{
    fetch->consumer = fetch->stall.task = consumer;
}

struct fetched_head fetch_head(const struct fetch *fetch)
{
    return (struct fetched_head){&fetch->inbox.response, fetch->requested_ms, fetch->received_ms,
                                 fetch->route.is_guarded};
}

const struct problem *fetch_problem(const struct fetch *fetch)
{
    return &fetch->problem;
}

bool fetch_is_surely_whole(const struct fetch *fetch)
{
    return fetch->inbox.has_whole_body;
}

bool fetch_was_sent(const struct fetch *fetch)
{
    return fetch->times_sent > 0;
}

bool fetch_has_upload_room(const struct fetch *fetch)
{
    return fetch->state != ENDED && fetch->upload.len < UPLOAD_BUFFER_MAX;
}

void fetch_upload(struct fetch *fetch, struct str data, bool is_last)
{
    buf_add(&fetch->upload, data);
    fetch->is_upload_complete = is_last;
    if (fetch->is_upload_paused)
        resume(fetch);
}
