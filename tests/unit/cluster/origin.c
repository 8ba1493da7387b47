/*
 * Stands in for fetch.c and upstream.c, and so for the origin. An object's body is the number of
 * its version, and it stays fresh for longer than any run. An unsafe request makes a new version.
 */
#include <stdio.h>

#include "proxy/origin/fetch.h"
#include "tests/unit/cluster/world.h"

#define SITE "http://example.com/"

enum {
    ORIGIN_TIME = 20
};

struct fetch {
    struct timeout flight;
    enum fetch_step next;
    struct buf head, body;
    struct response response;
    int64_t requested_at, received_at;
};

struct str url_of_object(size_t object)
{
    static char urls[OBJECTS][sizeof SITE + 8];
    if (!urls[object][0])
        snprintf(urls[object], sizeof *urls, SITE "%u", (unsigned)(object % OBJECTS));
    return str_of(urls[object]);
}

size_t object_of_url(struct str url)
{
    uint64_t object;
    if (!str_to_number(str_skip(url, STR(SITE).len), &object) || object >= OBJECTS)
        abort();
    return object;
}

/* fetch.h */

struct fetch *fetch_start(struct upstream *upstream, const struct origin_request *origin_request,
                          field_set omit, struct str extra, struct task *consumer)
{
    (void)omit, (void)extra;
    struct buf url = {0};
    rules_apply(upstream->config->rules, &origin_request->url, &url);
    size_t object = object_of_url(buf_str(&url));
    buf_free(&url);

    struct fetch *fetch = allocate(sizeof *fetch);
    struct problem problem;
    buf_add_number(&fetch->body, request_is_safe(origin_request->request) ? origin_version(object)
                                                                          : origin_change(object));
    buf_add(&fetch->head,
            STR("HTTP/1.1 200 OK\r\nCache-Control: max-age=86400\r\nContent-Length: "));
    buf_add_number(&fetch->head, fetch->body.len);
    buf_add(&fetch->head, STR("\r\n\r\n"));
    if (!response_parse(&fetch->response, buf_str(&fetch->head), false, &problem))
        abort();
    fetch->next = FETCH_HEAD;
    fetch->requested_at = world.now;
    fetch->received_at = world.now + ORIGIN_TIME;
    timeout_start(&fetch->flight, consumer, ORIGIN_TIME);
    return fetch;
}

void fetch_free(struct fetch *fetch)
{
    if (!fetch)
        return;
    timeout_stop(&fetch->flight);
    buf_free(&fetch->head);
    buf_free(&fetch->body);
    free(fetch);
}

enum fetch_step fetch_next(struct fetch *fetch, struct piece *piece)
{
    if (!fetch->flight.expired)
        return FETCH_WAIT;
    enum fetch_step step = fetch->next;
    if (step == FETCH_BODY && !piece_copy(piece, buf_str(&fetch->body)))
        abort();
    fetch->next = step == FETCH_HEAD ? FETCH_BODY : FETCH_END;
    return step;
}

struct fetched_head fetch_head(const struct fetch *fetch)
{
    return (struct fetched_head){&fetch->response, fetch->requested_at, fetch->received_at, false};
}

/* The body has come with the head, so nobody will be posted. */
void fetch_set_background(struct fetch *fetch, bool is_background)
{
    (void)fetch, (void)is_background;
}

void fetch_offer_room(struct fetch *fetch, struct piece room)
{
    (void)fetch;
    piece_release(&room);
}

void fetch_set_consumer(struct fetch *fetch, struct task *consumer)
{
    (void)fetch, (void)consumer;
}

bool fetch_is_surely_whole(const struct fetch *fetch)
{
    (void)fetch;
    return true;
}

bool fetch_was_sent(const struct fetch *fetch)
{
    (void)fetch;
    return true;
}

/* No fetch fails, and no request has a body. */

const struct problem *fetch_problem(const struct fetch *fetch)
{
    (void)fetch;
    abort();
}

bool fetch_has_upload_room(const struct fetch *fetch)
{
    (void)fetch;
    abort();
}

void fetch_upload(struct fetch *fetch, struct str data, bool is_last)
{
    (void)fetch, (void)data, (void)is_last;
    abort();
}

/* upstream.h */

bool upstream_init(struct upstream *upstream, struct loop *loop, const struct config *config,
                   struct str name)
{
    static struct address none;
    *upstream = (struct upstream){.loop = loop,
                                  .config = config,
                                  .name = name,
                                  .interfaces = {&none, 0, .valid_until = UINT64_MAX}};
    return true;
}

void upstream_destroy(struct upstream *upstream)
{
    (void)upstream;
}

enum zone upstream_zone(struct upstream *upstream, const struct address *destination)
{
    (void)upstream, (void)destination;
    return ZONE_THIS_HOST;
}

void upstream_write_via(const struct upstream *upstream, struct buf *out, bool is_http10)
{
    (void)upstream, (void)out, (void)is_http10;
}
