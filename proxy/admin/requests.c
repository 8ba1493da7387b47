/*
 * A tour goes from one loop to the next as a task, and looks at each one's clients on their own
 * thread. So a request pays nothing for being watched.
 */
#include "proxy/admin/requests.h"

#include "base/clock.h"
#include "proxy/admin/misses.h"
#include "proxy/client/service/service.h"

enum {
    TRANSFERS_MAX = 200
};

struct tour {
    struct task task;
    struct admin_call *call;
    struct frontend *const *frontends; /* those that are left */
    size_t frontend_count;
    void (*visit)(struct tour *tour, struct frontend *frontend);
    void (*finish)(struct tour *tour); /* on the admin loop; it resumes the call */
    struct loop *admin_loop;

    uint64_t id;     /* of the transfer to cancel */
    bool wants_hits; /* among the recent requests */
    size_t found;    /* in all */
    size_t count;    /* of the items */
    size_t least;    /* which of them a better one replaces, once there is no room */
    int (*order)(const void *left, const void *right);
    size_t limit;
    struct shown_transfer items[];
};

static void move_on(struct tour *tour);

static void visit(struct task *task)
{
    struct tour *tour = CONTAINER_OF(task, struct tour, task);
    tour->visit(tour, *tour->frontends++);
    tour->frontend_count--;
    move_on(tour);
}

static void finish(struct task *task)
{
    struct tour *tour = CONTAINER_OF(task, struct tour, task);
    if (tour->count > 0)
        qsort(tour->items, tour->count, sizeof *tour->items, tour->order);
    tour->finish(tour);
    free(tour);
}

static void move_on(struct tour *tour)
{
    if (tour->frontend_count > 0)
        task_init(&tour->task, tour->frontends[0]->loop, visit);
    else
        task_init(&tour->task, tour->admin_loop, finish);
    task_post(&tour->task);
}

static void start(struct admin_call *call, const struct tour *plan)
{
    const struct admin_context *context = call->context;
    if (!call_defer(call))
        return;
    struct tour *tour = malloc(sizeof *tour + plan->limit * sizeof *tour->items);
    if (!tour) {
        call_resume_refused(call, 503, "The server is short of memory.");
        return;
    }
    *tour = *plan;
    tour->call = call;
    tour->admin_loop = context->parts.loop;
    tour->frontends = context->frontends;
    tour->frontend_count = context->frontend_count;
    move_on(tour);
}

/* Keeps the items that come first in the tour's order. */
static void offer(struct tour *tour, const struct shown_transfer *item)
{
    struct shown_transfer *items = tour->items;
    tour->found++;
    if (tour->count < tour->limit)
        items[tour->count++] = *item;
    else if (tour->order(item, &items[tour->least]) < 0)
        items[tour->least] = *item;
    else
        return;
    for (size_t i = 0; tour->count == tour->limit && i < tour->count; i++) {
        if (tour->order(&items[i], &items[tour->least]) > 0)
            tour->least = i;
    }
}

static json_t *text_or_null(const char *text)
{
    return text[0] != '\0' ? json_text(str_of(text)) : json_null();
}

static json_t *describe_request(const struct shown_request *request)
{
    char client[ADDRESS_TEXT_MAX] = "";
    if (request->client.any.sa_family != AF_UNSPEC)
        address_format_ip(&request->client, client);
    return json_pack("{s:o, s:o, s:o, s:o, s:o, s:o, s:o}", "client", text_or_null(client), "user",
                     text_or_null(request->user), "method", json_text(str_of(request->method)),
                     "url", json_text(str_of(request->url)), "sent_bytes",
                     json_count(request->bytes_sent), "saved_bytes",
                     json_count(request->bytes_saved), "duration_ms",
                     json_integer((request->seen_us - request->started_us) / 1000));
}

/* Transfers */

static int fastest_first(const void *left, const void *right)
{
    const struct shown_transfer *a = left, *b = right;
    if (a->rate != b->rate)
        return a->rate > b->rate ? -1 : 1;
    return (a->request.started_us > b->request.started_us) -
           (a->request.started_us < b->request.started_us);
}

static void find_transfers(struct tour *tour, struct frontend *frontend)
{
    LIST_EACH (link, &frontend->clients.open) {
        struct shown_transfer transfer;
        if (client_show_transfer(CONTAINER_OF(link, struct client, connection.link), &transfer))
            offer(tour, &transfer);
    }
}

static json_t *describe_transfer(const struct shown_transfer *transfer)
{
    json_t *out = json_with(describe_request(&transfer->request), "id", json_count(transfer->id));
    out = json_with(out, "total_bytes", transfer->size ? json_count(transfer->size) : json_null());
    out = json_with(out, "bytes_per_second", json_count(transfer->rate));
    return json_with(out, "source", json_string(transfer->source));
}

static void report_transfers(struct tour *tour)
{
    json_t *transfers = json_array();
    for (size_t i = 0; i < tour->count; i++)
        transfers = json_with_item(transfers, describe_transfer(&tour->items[i]));
    tour->call->result =
        json_pack("{s:o, s:o}", "count", json_count(tour->found), "transfers", transfers);
    call_resume(tour->call);
}

void requests_list_transfers(struct admin_call *call)
{
    start(call, &(struct tour){.visit = find_transfers,
                               .finish = report_transfers,
                               .order = fastest_first,
                               .limit = TRANSFERS_MAX});
}

static void cancel(struct tour *tour, struct frontend *frontend)
{
    tour->found += clients_cancel_transfer(frontend, tour->id);
}

static void report_cancellation(struct tour *tour)
{
    tour->call->result = json_pack("{s:o}", "cancelled", json_count(tour->id));
    if (tour->found > 0)
        call_resume(tour->call);
    else
        call_resume_refused(tour->call, 404, "No transfer with that ID is under way.");
}

void requests_cancel_transfer(struct admin_call *call)
{
    struct tour plan = {.visit = cancel, .finish = report_cancellation};
    if (str_to_number(params_get(&call->params, "id"), &plan.id) && plan.id > 0)
        start(call, &plan);
    else
        call_refuse(call, 400, "The ID is a number, as wisecache top shows it.");
}

/* Recent requests */

static int latest_first(const void *left, const void *right)
{
    const struct shown_transfer *a = left, *b = right;
    return (a->request.seen_us < b->request.seen_us) - (a->request.seen_us > b->request.seen_us);
}

static void offer_ring(struct tour *tour, const struct recent_ring *ring)
{
    for (size_t i = 0; i < recent_count(ring); i++)
        offer(tour, &(struct shown_transfer){.request = ring->items[i]});
}

static void find_recent(struct tour *tour, struct frontend *frontend)
{
    offer_ring(tour, &frontend->recent.others);
    if (tour->wants_hits)
        offer_ring(tour, &frontend->recent.hits);
}

static json_t *describe_ended(const struct shown_request *request, int64_t wall_offset_ms)
{
    json_t *out = describe_request(request);
    out = json_with(out, "time_ms", json_integer(request->seen_us / 1000 + wall_offset_ms));
    out = json_with(out, "status", json_integer(request->status));
    out = json_with(out, "outcome", json_string(outcome_names[request->outcome]));
    out = json_with(out, "aborted", json_boolean(request->aborted));
    return misses_with_reason(out, request->reason);
}

static void report_recent(struct tour *tour)
{
    json_t *requests = json_array();
    int64_t wall_offset_ms = clock_wall() - clock_steady();
    for (size_t i = 0; i < tour->count; i++)
        requests =
            json_with_item(requests, describe_ended(&tour->items[i].request, wall_offset_ms));
    tour->call->result = json_pack("{s:o}", "requests", requests);
    call_resume(tour->call);
}

void requests_list_recent(struct admin_call *call)
{
    struct str hits = params_get(&call->params, "hits");
    bool wants_hits = !str_equal(hits, STR("no"));
    if (wants_hits && hits.len > 0 && !str_equal(hits, STR("yes")))
        call_refuse(call, 400, "The parameter \"hits\" is yes or no.");
    else
        start(call, &(struct tour){.visit = find_recent,
                                   .finish = report_recent,
                                   .wants_hits = wants_hits,
                                   .order = latest_first,
                                   .limit = RECENT_MAX});
}
