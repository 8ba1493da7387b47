/* The input is what a client sends on one connection: requests, each with its body. */
#include "proxy/http/request.h"
#include "tests/fuzz/require.h"

struct head {
    enum parse_result result;
    size_t used;
    struct request *request;
    struct problem problem;
};

struct body {
    enum body_result result;
    size_t used;
    struct buf content;
};

static struct head read_head(struct str input, size_t step)
{
    struct request_scan scan = {0};
    struct head head = {.result = PARSE_INCOMPLETE};
    for (size_t arrived = 0; head.result == PARSE_INCOMPLETE && arrived < input.len;) {
        arrived += step;
        head.result = request_parse(&scan, str_take(input, arrived), &head.used, &head.request,
                                    &head.problem);
    }
    return head;
}

static struct body read_body(struct framing framing, struct str input, size_t step)
{
    struct body_decoder decoder;
    body_decoder_init(&decoder, framing);
    struct body body = {0};
    do {
        struct str rest = str_take(str_skip(input, body.used), step), data;
        size_t offered = rest.len;
        body.result = body_decode(&decoder, &rest, &data);
        REQUIRE(body.result != BODY_MORE || offered == 0 || rest.len < offered);
        body.used += offered - rest.len;
        buf_add(&body.content, data);
    } while (body.result == BODY_MORE && body.used < input.len);
    REQUIRE(body_is_complete(&decoder) == (body.result == BODY_END));
    return body;
}

/* The normal form is a cache key: it must name the same resource, and be its own normal form. */
static void check_url(const struct url *url, struct str reference)
{
    struct buf normal = {0}, again = {0}, resolved = {0};
    struct url other;
    url_write(&normal, url);
    REQUIRE(url_parse(&other, buf_str(&normal)) == NULL);
    REQUIRE(other.scheme == url->scheme && other.port == url->port);
    REQUIRE(str_equal_nocase(other.host, url->host) && str_ends_with(other.path, url->path));
    url_write(&again, &other);
    REQUIRE(str_equal(buf_str(&normal), buf_str(&again)));

    if (url_write_reference(&resolved, url, reference)) {
        REQUIRE(url_parse(&other, buf_str(&resolved)) == NULL);
        REQUIRE(other.scheme == url->scheme && other.port == url->port);
        REQUIRE(str_equal_nocase(other.host, url->host));
    }
    buf_free(&normal);
    buf_free(&again);
    buf_free(&resolved);
}

/* What is passed on must need no repair, and name the same resource with the same framing. */
static void check_rewritten(const struct request *request)
{
    struct buf text = {0};
    buf_printf(&text, "%.*s %.*s HTTP/1.1\r\n", STR_ARGS(request->method_name),
               STR_ARGS(request->target));
    field_write(&text, STR("Host"), request->url.authority);
    fields_write(&text, &request->fields, FIELD_BIT(HOST));
    if (request->framing.kind == FRAMING_CHUNKED)
        field_write(&text, STR("Transfer-Encoding"), STR("chunked"));
    buf_add(&text, STR("\r\n"));

    struct problem problem;
    struct request *again = request_from_text(buf_str(&text), &problem);
    REQUIRE(again || problem.status == 431);
    if (again) {
        require_fields_match_lines(&again->fields, buf_str(&text));
        REQUIRE(again->repairs == 0 && again->method == request->method);
        REQUIRE(str_equal(again->url.host, request->url.host));
        REQUIRE(str_equal(again->url.path, request->url.path));
        REQUIRE(again->framing.kind == request->framing.kind);
        REQUIRE(again->framing.length == request->framing.length);
    }
    request_release(again);
    buf_free(&text);
}

static void check_request(const struct request *request, struct str head)
{
    const struct fields *fields = &request->fields;
    while (head.ptr[0] == '\r' || head.ptr[0] == '\n')
        head = str_skip(head, 1);
    if (request->repairs == 0)
        require_fields_match_lines(fields, head);
    check_rewritten(request);
    REQUIRE(!has_control(request->target) && !str_contains(request->target, '\t'));
    REQUIRE(!str_contains(request->target, ' ') && !request->url.has_userinfo);
    REQUIRE(!str_contains(fields_get(fields, FIELD_HOST), '@'));
    REQUIRE(fields_count(fields, FIELD_HOST) <= 1);
    REQUIRE(fields_count(fields, FIELD_CONTENT_LENGTH) ==
            (request->framing.kind == FRAMING_LENGTH));
    REQUIRE(fields_count(fields, FIELD_TRANSFER_ENCODING) ==
            (request->framing.kind == FRAMING_CHUNKED));
    for (size_t i = 0; i < fields->count; i++) {
        if (field_set_has(FIELD_BIT(HOST) | FIELD_BIT(CONTENT_LENGTH), fields->items[i].id))
            REQUIRE(!fields->items[i].hop_by_hop);
    }
    REQUIRE(!request_has_visited(request, STR("a")) || fields_have(fields, FIELD_BIT(VIA)));
    if (request->form != TARGET_ASTERISK)
        check_url(&request->url, fields_get(fields, FIELD_CONTENT_LOCATION));
}

/* Each of these returns whether the connection goes on, and moves `*input` past what it read. */
static bool check_body(struct framing framing, struct str *input, size_t step)
{
    struct body whole = read_body(framing, *input, input->len);
    struct body split = read_body(framing, *input, step);
    REQUIRE(whole.result == split.result && whole.used == split.used);
    REQUIRE(str_equal(buf_str(&whole.content), buf_str(&split.content)));
    if (whole.result == BODY_END && framing.kind == FRAMING_CHUNKED)
        REQUIRE(str_ends_with(str_take(*input, whole.used), STR("\r\n\r\n")));
    else if (whole.result == BODY_END)
        REQUIRE(whole.used == framing.length && whole.content.len == framing.length);
    buf_free(&whole.content);
    buf_free(&split.content);
    *input = str_skip(*input, whole.used);
    return whole.result == BODY_END;
}

static bool check_message(struct str *input, size_t step)
{
    struct head whole = read_head(*input, input->len), split = read_head(*input, step);
    REQUIRE(whole.result == split.result && whole.problem.status == split.problem.status);
    if (whole.result == PARSE_FAILED)
        REQUIRE(whole.problem.status >= 400 &&
                str_ends_with(str_of(whole.problem.cause), STR(".")));
    if (whole.result != PARSE_DONE)
        return false;
    REQUIRE(whole.used == split.used && whole.request->repairs == split.request->repairs);
    check_request(whole.request, str_take(*input, whole.used));
    *input = str_skip(*input, whole.used);
    bool goes_on = check_body(whole.request->framing, input, step);
    request_release(whole.request);
    request_release(split.request);
    return goes_on;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct str input = {(const char *)data, size};
    while (check_message(&input, 1 + size % 7))
        continue;
    return 0;
}
