/* Which request runs next, and what its result means for its member. */
#include "storage/diskq/internal.h"

#include <errno.h>

#include "base/numbers.h"

enum {
    READS_PER_WRITE = 4,  /* while both kinds are waiting */
    READS_PER_PIECE = 32, /* the same, in a contended lane */
    PIECE_BYTES = 32768,
    RUN_LENGTH_MAX = 64,   /* then the worker looks at the lanes, so that they don't starve */
    RUN_BYTES = 1 << 20,   /* a longer backlog is worth another worker */
    READ_ERRORS_MAX = 8,   /* in a row */
    SLOW_TRY_MS = 2,       /* some file systems block although they were told not to... */
    SLOW_TRIES_MAX = 3,    /* ...and after this many in a row... */
    TRIES_PAUSE_MS = 1000, /* ...their reads get a worker each for this long */
};

static struct disk_request *first_of(struct list *list)
{
    return list_is_empty(list) ? NULL : CONTAINER_OF(list->next, struct disk_request, link);
}

static bool is_usable(const struct disk_lane *lane)
{
    return lane->state == STORE_MEMBER_ONLINE || lane->state == STORE_MEMBER_REBUILDING;
}

static bool can_serve(const struct disk_lane *lane, const struct disk_request *request)
{
    return is_usable(lane) || (lane->is_read_only && request->operation == DISK_READ);
}

static unsigned share_of_workers(const struct diskq *queue)
{
    return u64_max(queue->options.workers / u64_max(__builtin_popcount(queue->members), 1), 1);
}

static bool is_full(const struct diskq *queue, const struct disk_lane *lane)
{
    return lane->active_reads + lane->active_writes >= share_of_workers(queue);
}

static void add_to_lane(struct diskq *queue, struct disk_request *request)
{
    struct disk_lane *lane = &queue->lanes[request->lane];
    request->has_waited = true;
    list_push_back(request->operation == DISK_READ ? &lane->reads : &lane->writes, &request->link);
    queue->queued++;
}

void lanes_add(struct diskq *queue, struct disk_request *request)
{
    request->written = 0;
    if (request->operation != DISK_READ) {
        add_to_lane(queue, request);
        return;
    }
    list_push_back(&queue->untried, &request->link);
    queue->untried_bytes += request->size;
}

static bool overlaps_active_write(struct disk_lane *lane, const struct disk_request *request)
{
    LIST_EACH (node, &lane->active) {
        const struct disk_request *other = CONTAINER_OF(node, struct disk_request, link);
        if (other->operation == DISK_WRITE && other->offset < request->offset + request->size &&
            request->offset < other->offset + other->size)
            return true;
    }
    return false;
}

static bool may_start_piece(const struct disk_lane *lane)
{
    bool has_reads = lane->active_reads > 0 || !list_is_empty(&lane->reads);
    return lane->active_writes == 0 && (!has_reads || lane->reads_in_a_row >= READS_PER_PIECE);
}

static bool is_direct(const struct disk_lane *lane, const struct disk_request *request,
                      uint64_t now)
{
    return request->operation == DISK_WRITE && request->is_uncached && can_serve(lane, request) &&
           lane->member->methods->write_uncached && pace_allows_direct(lane, now);
}

/* Writes leave half of the lane's workers to reads. */
static bool may_start_write(const struct diskq *queue, struct disk_lane *lane,
                            const struct disk_request *request, uint64_t now)
{
    if (request->operation == DISK_FLUSH)
        return true;
    if (pace_is_contended(lane, now) && !may_start_piece(lane))
        return false;
    if (is_direct(lane, request, now) && lane->active_writes > 0)
        return false;
    return !is_full(queue, lane) && lane->active_writes < (share_of_workers(queue) + 1) / 2 &&
           !overlaps_active_write(lane, request);
}

static struct disk_request *lane_next(const struct diskq *queue, struct disk_lane *lane,
                                      uint64_t now)
{
    struct disk_request *read = first_of(&lane->reads), *write = first_of(&lane->writes);
    if (read && !can_serve(lane, read))
        return read;
    if (write && !can_serve(lane, write))
        return write;
    if (is_full(queue, lane))
        read = NULL;
    if (write && !may_start_write(queue, lane, write, now))
        write = NULL;
    return read && (!write || lane->reads_in_a_row < READS_PER_WRITE) ? read : write;
}

static struct disk_request *next_blocking(struct diskq *queue, uint64_t now)
{
    for (unsigned i = 0; queue->queued > 0 && i < LANE_COUNT; i++) {
        struct disk_lane *lane = &queue->lanes[(queue->next_lane + i) % LANE_COUNT];
        struct disk_request *request = lane_next(queue, lane, now);
        if (request)
            return request;
    }
    return NULL;
}

static bool needs_runner(const struct diskq *queue, uint64_t now)
{
    return !list_is_empty(&queue->untried) &&
           (queue->untried_bytes >= (size_t)queue->runners * RUN_BYTES ||
            now >= queue->last_try_ms + RUN_STALL_MS);
}

bool lanes_need_worker(struct diskq *queue, uint64_t now)
{
    return needs_runner(queue, now) || next_blocking(queue, now);
}

static struct disk_request *take_blocking(struct diskq *queue, uint64_t now)
{
    struct disk_request *request = next_blocking(queue, now);
    if (!request)
        return NULL;
    struct disk_lane *lane = &queue->lanes[request->lane];
    bool overtakes = request->operation == DISK_READ && !list_is_empty(&lane->writes);
    lane->reads_in_a_row = overtakes ? lane->reads_in_a_row + 1 : 0;
    queue->next_lane = request->lane + 1;
    queue->queued--;
    list_unlink(&request->link);
    return request;
}

/* Reads that can't be tried are passed on to their lanes. */
static struct disk_request *take_untried(struct diskq *queue, uint64_t now)
{
    struct disk_request *request;
    while ((request = first_of(&queue->untried))) {
        const struct disk_lane *lane = &queue->lanes[request->lane];
        list_unlink(&request->link);
        queue->untried_bytes -= request->size;
        if (can_serve(lane, request) && lane->member->methods->try_read && !is_full(queue, lane) &&
            now >= lane->no_tries_until_ms)
            return request;
        add_to_lane(queue, request);
    }
    return NULL;
}

static void count_active(struct disk_lane *lane, const struct disk_request *request, int change)
{
    if (request->operation == DISK_READ)
        lane->active_reads += change;
    else if (request->operation != DISK_FLUSH)
        lane->active_writes += change;
}

/* Leaves in the worker's copy what has yet to be written, or the next piece of that. */
static void cut_write(const struct disk_lane *lane, struct disk_worker *worker, uint64_t now)
{
    struct disk_request *copy = &worker->copy;
    bool is_piece = pace_is_contended(lane, now);
    copy->offset += copy->written;
    copy->data += copy->written;
    copy->size = u64_min(copy->size - copy->written, is_piece ? PIECE_BYTES : SIZE_MAX);
    worker->is_lone_piece = is_piece && lane->active_reads == 0;
}

/* They must share their memory, since a worker that hangs keeps only one. */
static bool continues(const struct disk_request *last, const struct disk_request *next)
{
    return next && next->operation == DISK_WRITE && next->is_uncached && next->written == 0 &&
           next->offset == last->offset + last->size && next->job->memory == last->job->memory;
}

/* A direct write takes along those that have queued up behind it, which spares their wake-ups. */
static void join_writes(struct diskq *queue, struct disk_lane *lane, struct disk_worker *worker,
                        uint64_t now)
{
    struct disk_request *last = worker->request;
    worker->parts[0] = (struct iovec){worker->copy.data, worker->copy.size};
    while (worker->joined_count < JOINED_MAX && !pace_is_contended(lane, now) &&
           continues(last, first_of(&lane->writes))) {
        last = CONTAINER_OF(list_pop_front(&lane->writes), struct disk_request, link);
        queue->queued--;
        list_push_back(&lane->active, &last->link);
        last->worker = worker;
        last->started_ms = now;
        worker->parts[worker->joined_count] = (struct iovec){last->data, last->size};
        worker->joined[worker->joined_count++] = last;
    }
}

static void start(struct diskq *queue, struct disk_worker *worker, struct disk_request *request,
                  uint64_t now)
{
    struct disk_lane *lane = &queue->lanes[request->lane];
    list_push_back(&lane->active, &request->link);
    count_active(lane, request, 1);
    request->worker = worker;
    request->started_ms = now;
    worker->request = request;
    worker->copy = *request;
    worker->joined[0] = request;
    worker->joined_count = 1;
    if (request->operation == DISK_WRITE) {
        cut_write(lane, worker, now);
        worker->copy.is_uncached = is_direct(lane, request, now);
        if (worker->copy.is_uncached)
            join_writes(queue, lane, worker, now);
    }
    worker->member = can_serve(lane, request) ? member_hold(lane->member) : NULL;
}

bool lanes_assign(struct diskq *queue, struct disk_worker *worker, uint64_t now)
{
    unsigned run_length = worker->run_length;
    queue->runners -= run_length > 0;
    worker->run_length = 0;

    bool prefers_run = run_length > 0 ? run_length < RUN_LENGTH_MAX : needs_runner(queue, now);
    struct disk_request *request = prefers_run ? NULL : take_blocking(queue, now);
    if (!request && (request = take_untried(queue, now))) {
        worker->run_length = run_length % RUN_LENGTH_MAX + 1;
        queue->runners++;
        queue->last_try_ms = now;
    }
    if (!request)
        request = take_blocking(queue, now);
    if (request)
        start(queue, worker, request, now);
    return request != NULL;
}

static void note_try(struct disk_lane *lane, const struct disk_request *request, uint64_t now)
{
    bool slow = now >= request->started_ms + SLOW_TRY_MS;
    lane->slow_tries_in_a_row = slow ? lane->slow_tries_in_a_row + 1 : 0;
    if (lane->slow_tries_in_a_row >= SLOW_TRIES_MAX)
        lane->no_tries_until_ms = now + TRIES_PAUSE_MS;
}

/* Bad sectors are no reason to give up a member that the array can't do without. */
static bool is_dispensable(const struct diskq *queue)
{
    for (unsigned i = 0; i < STORE_MEMBERS_MAX; i++)
        if (queue->members >> i & 1 && queue->lanes[i].state != STORE_MEMBER_ONLINE)
            return false;
    return __builtin_popcount(queue->members) > 1;
}

/* Counts the result, and returns whether it is the end of the member. */
static bool is_fatal(struct diskq *queue, struct disk_lane *lane,
                     const struct disk_request *request)
{
    int error = request->error;
    lane->errors += error != 0;
    if (request->operation == DISK_FLUSH)
        return error != 0;
    if (request->operation == DISK_WRITE) {
        lane->writes_done++;
        lane->bytes_written += error ? 0 : request->size;
        return error != 0;
    }
    lane->reads_done++;
    lane->bytes_read += error ? 0 : request->size;
    lane->read_errors_in_a_row = error ? lane->read_errors_in_a_row + 1 : 0;
    return error == ETIMEDOUT || error == ENXIO ||
           (lane->read_errors_in_a_row >= READ_ERRORS_MAX && is_dispensable(queue));
}

/* Returns false if it had failed already. */
static bool fail_member(struct disk_lane *lane, int error)
{
    bool is_news = is_usable(lane);
    bool was_readable = lane->state == STORE_MEMBER_ONLINE || lane->is_read_only;
    lane->is_read_only = was_readable && (error == ENOSPC || error == EDQUOT || error == EROFS);
    lane->state = STORE_MEMBER_FAILED;

    /* This frees the workers that wait for it, and lets the server be called again. */
    const struct member_connection *connection = lane->member->methods->connection;
    if (connection) {
        lane->is_read_only = false;
        connection->hang_up(lane->member);
    }
    return is_news;
}

struct disk_outcome lanes_finish(struct diskq *queue, struct disk_worker *worker, int error,
                                 uint64_t now)
{
    struct disk_request *request = worker->request;
    struct disk_lane *lane = &queue->lanes[request->lane];
    struct disk_outcome outcome = {.lane = request->lane};
    worker->request = NULL;
    list_unlink(&request->link);
    count_active(lane, request, -1);

    if (worker->run_length > 0) {
        note_try(lane, request, now);
        if (error == EAGAIN) {
            add_to_lane(queue, request);
            return outcome;
        }
    }
    bool is_attached = worker->member && worker->member == lane->member;
    if (is_attached)
        pace_note(queue, request, now);
    if (is_attached && !error && request->operation == DISK_WRITE &&
        (request->written += worker->copy.size) < request->size) {
        list_push_front(&lane->writes, &request->link);
        queue->queued++;
        return outcome;
    }
    for (size_t i = 0; i < worker->joined_count; i++) {
        request = worker->joined[i];
        request->error = error;
        list_unlink(&request->link);
        if (is_attached && is_fatal(queue, lane, request) && fail_member(lane, error))
            outcome.failure = error;
        if (--request->job->unfinished > 0)
            continue;
        if (request->job->done)
            outcome.completed[outcome.completed_count++] = request->job;
        else
            pthread_cond_broadcast(&queue->job_finished);
    }
    return outcome;
}

struct disk_request *lanes_most_urgent(struct diskq *queue, uint64_t *deadline_ms)
{
    struct disk_request *urgent = NULL;
    *deadline_ms = TIME_NEVER;
    for (unsigned i = 0; i < LANE_COUNT; i++) {
        LIST_EACH (node, &queue->lanes[i].active) {
            struct disk_request *request = CONTAINER_OF(node, struct disk_request, link);
            uint64_t patience = request->operation == DISK_FLUSH ? DISKQ_FLUSH_TIMEOUTS : 1;
            uint64_t deadline = request->started_ms + patience * queue->options.timeout_ms;
            if (deadline < *deadline_ms) {
                *deadline_ms = deadline;
                urgent = request;
            }
        }
    }
    return urgent;
}

void lanes_restart_clocks(struct diskq *queue, uint64_t now)
{
    for (unsigned i = 0; i < LANE_COUNT; i++)
        LIST_EACH (node, &queue->lanes[i].active)
            CONTAINER_OF(node, struct disk_request, link)->started_ms = now;
}

void diskq_set_members(struct diskq *queue, uint32_t members)
{
    pthread_mutex_lock(&queue->lock);
    queue->members = members;
    pthread_mutex_unlock(&queue->lock);
}

void diskq_attach(struct diskq *queue, unsigned lane, struct member *member,
                  enum store_member_state state)
{
    pthread_mutex_lock(&queue->lock);
    struct member *former = queue->lanes[lane].member;
    queue->lanes[lane].member = member ? member_hold(member) : NULL;
    queue->lanes[lane].state = state;
    queue->lanes[lane].is_read_only = false;
    queue->lanes[lane].read_errors_in_a_row = 0;
    queue->lanes[lane].pace = (struct lane_pace){0};
    pthread_mutex_unlock(&queue->lock);
    member_release(former);
}

bool diskq_promote(struct diskq *queue, unsigned lane)
{
    pthread_mutex_lock(&queue->lock);
    bool promoted = queue->lanes[lane].state == STORE_MEMBER_REBUILDING;
    if (promoted)
        queue->lanes[lane].state = STORE_MEMBER_ONLINE;
    pthread_mutex_unlock(&queue->lock);
    return promoted;
}

void diskq_check_connection(struct diskq *queue, unsigned lane)
{
    pthread_mutex_lock(&queue->lock);
    struct member *member = queue->lanes[lane].member;
    const struct member_connection *connection = member ? member->methods->connection : NULL;
    int fault = connection && is_usable(&queue->lanes[lane]) ? connection->fault(member) : 0;
    if (fault)
        fail_member(&queue->lanes[lane], fault);
    pthread_mutex_unlock(&queue->lock);
    if (fault)
        queue->options.on_failure(queue->options.context, lane, fault);
}

enum store_member_state diskq_state(const struct diskq *queue, unsigned lane)
{
    return queue->lanes[lane].state;
}

bool diskq_is_read_only(const struct diskq *queue, unsigned lane)
{
    return queue->lanes[lane].is_read_only;
}

void diskq_lane_status(struct diskq *queue, unsigned lane, struct store_member_status *status)
{
    const struct disk_lane *source = &queue->lanes[lane];
    pthread_mutex_lock(&queue->lock);
    status->state = source->state;
    status->is_slow = queue->pace.slow >> lane & 1;
    status->reads = source->reads_done;
    status->writes = source->writes_done;
    status->bytes_read = source->bytes_read;
    status->bytes_written = source->bytes_written;
    status->errors = source->errors;
    pthread_mutex_unlock(&queue->lock);
}
