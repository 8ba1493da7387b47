#include "proxy/http/request.h"

#include <sodium.h>
#include <stdlib.h>

#include "proxy/http/request_scan.h"
#include "proxy/http/syntax.h"
#include "storage/recycle.h"

/* What llhttp's callbacks work on. It is given all the fields at once, so no span comes in parts.
 */
struct reading {
    struct fields *fields;
    struct problem *problem;
    struct str name, value;
    bool is_complete;
};

static int on_name(llhttp_t *parser, const char *at, size_t length)
{
    struct reading *reading = parser->data;
    reading->name = (struct str){at, length};
    reading->value = STR("");
    return 0;
}

static int on_value(llhttp_t *parser, const char *at, size_t length)
{
    struct reading *reading = parser->data;
    reading->value = (struct str){at, length};
    return 0;
}

static int on_field_complete(llhttp_t *parser)
{
    struct reading *reading = parser->data;
    if (!syntax_is_token(reading->name))
        problem_set(reading->problem, 400, "A header field's name holds a forbidden character.");
    else if (!fields_add(reading->fields, reading->name, reading->value))
        problem_set(reading->problem, 431, "The request has over %d header fields.", FIELDS_MAX);
    return reading->problem->status ? -1 : 0;
}

static int on_head_complete(llhttp_t *parser)
{
    struct reading *reading = parser->data;
    reading->is_complete = true;
    return HPE_PAUSED;
}

static enum method method_of(const llhttp_t *parser)
{
    switch (parser->method) {
    case HTTP_GET:
        return METHOD_GET;
    case HTTP_HEAD:
        return METHOD_HEAD;
    case HTTP_OPTIONS:
        return METHOD_OPTIONS;
    case HTTP_TRACE:
        return METHOD_TRACE;
    case HTTP_PUT:
        return METHOD_PUT;
    case HTTP_DELETE:
        return METHOD_DELETE;
    case HTTP_POST:
        return METHOD_POST;
    case HTTP_CONNECT:
        return METHOD_CONNECT;
    default:
        return METHOD_OTHER;
    }
}

static bool feed(llhttp_t *parser, struct str text)
{
    return llhttp_execute(parser, text.ptr, text.len) == HPE_OK;
}

/*
 * llhttp gets a stand-in for the target, since it would refuse the raw UTF-8 that clients send. It
 * takes PRI for the start of HTTP/2, whatever the version.
 */
static bool feed_request_line(llhttp_t *parser, struct str method)
{
    bool is_connect = str_equal(method, STR("CONNECT"));
    return feed(parser, method) &&
           feed(parser, is_connect ? STR(" a:1 HTTP/1.1\r\n") : STR(" / HTTP/1.1\r\n")) &&
           parser->method != HTTP_PRI;
}

static bool read_method_and_fields(struct request *request, struct str field_lines,
                                   struct problem *problem)
{
    static const llhttp_settings_t settings = {
        .on_header_field = on_name,
        .on_header_value = on_value,
        .on_header_value_complete = on_field_complete,
        .on_headers_complete = on_head_complete,
    };
    struct reading reading = {.fields = &request->fields, .problem = problem};
    llhttp_t parser;
    llhttp_init(&parser, HTTP_REQUEST, &settings);
    parser.data = &reading;

    if (!feed_request_line(&parser, request->method_name))
        return problem_set(problem, 501, "The method %.*s is not supported.",
                           STR_ARGS(request->method_name));
    request->method = method_of(&parser);

    fields_init(&request->fields);
    bool wants_more = feed(&parser, field_lines);
    if (problem->status)
        return false;
    if (!reading.is_complete)
        return problem_set(problem, 400, "The request's header fields are malformed: %s.",
                           wants_more ? "their end is unclear" : llhttp_get_error_reason(&parser));
    if (!fields_finish(&request->fields))
        return problem_set(problem, 431, "The Connection field has more than %d options.",
                           CONNECTION_OPTIONS_MAX);
    return true;
}

/* The scan has checked the line's shape. */
static void split_request_line(struct request *request, struct str line)
{
    request->method_name = str_cut(&line, ' ');
    request->target = str_cut(&line, ' ');
    request->is_http10 = str_equal(line, STR("HTTP/1.0"));
}

static const char *parse_origin_form(struct request *request)
{
    struct str host = fields_get(&request->fields, FIELD_HOST);
    const char *fault = url_parse_authority(&request->url, host, 80);
    request->url.path = request->target;
    return fault ? fault : url_check_path(request->target);
}

static const char *parse_target(struct request *request)
{
    if (request->method == METHOD_CONNECT) {
        request->form = TARGET_AUTHORITY;
        return url_parse_authority(&request->url, request->target, 0);
    }
    if (str_equal(request->target, STR("*"))) {
        request->form = TARGET_ASTERISK;
        request->url = (struct url){0};
        return request->method == METHOD_OPTIONS ? NULL : "only OPTIONS may ask for *";
    }
    if (request->target.ptr[0] == '/') {
        request->form = TARGET_ORIGIN;
        return parse_origin_form(request);
    }
    request->form = TARGET_ABSOLUTE;
    return url_parse(&request->url, request->target);
}

static void write_basic_credentials(struct buf *out, struct str userinfo)
{
    struct buf login = {0};
    url_write_decoded(&login, userinfo);
    if (!str_contains(userinfo, ':'))
        buf_add_char(&login, ':');
    size_t size = sodium_base64_encoded_len(login.len, sodium_base64_VARIANT_ORIGINAL);
    buf_add(out, STR("Basic "));
    out->failed |= login.failed;
    if (buf_reserve(out, size)) {
        sodium_bin2base64(out->ptr + out->len, size, (const unsigned char *)login.ptr, login.len,
                          sodium_base64_VARIANT_ORIGINAL);
        out->len += size - 1;
    }
    buf_free(&login);
}

/* FTP has no other way to log in, and the field makes the reply private to the cache. */
static bool keep_ftp_login(struct request *request, struct problem *problem)
{
    struct str userinfo = request->url.userinfo;
    if (request->url.scheme != SCHEME_FTP || userinfo.len <= 1 ||
        fields_have(&request->fields, FIELD_BIT(AUTHORIZATION)))
        return true;
    write_basic_credentials(&request->login, str_take(userinfo, userinfo.len - 1));
    if (request->login.failed)
        return problem_out_of_memory(problem);
    return fields_add(&request->fields, STR("Authorization"), buf_str(&request->login)) ||
           problem_set(problem, 431, "The request has over %d header fields.", FIELDS_MAX);
}

static void drop_userinfo(struct request *request)
{
    struct str userinfo = request->url.userinfo;
    if (userinfo.len > 0 && request->form != TARGET_ORIGIN) {
        char *target = request->text + (request->target.ptr - request->text);
        memmove(target + userinfo.len, target, (size_t)(userinfo.ptr - target));
        request->target = str_skip(request->target, userinfo.len);
    }
    request->url.userinfo = STR("");
    for (size_t i = 0; i < request->fields.count; i++) {
        struct field *field = &request->fields.items[i];
        if (field->id == FIELD_HOST)
            field->value = url_without_userinfo(field->value);
    }
}

static bool read_target(struct request *request, struct problem *problem)
{
    size_t hosts = fields_count(&request->fields, FIELD_HOST);
    if (hosts > 1)
        return problem_set(problem, 400, "The request has more than one Host field.");
    if (hosts == 0 && !request->is_http10)
        return problem_set(problem, 400, "An HTTP/1.1 request must have a Host field.");
    const char *fault = parse_target(request);
    if (fault)
        return problem_set(problem, 400, "The URL is not valid: %s.", fault);
    if (!keep_ftp_login(request, problem))
        return false;
    drop_userinfo(request);
    return true;
}

static bool read_framing(struct request *request, struct problem *problem)
{
    const char *fault = framing_of(&request->framing, &request->fields, request->is_http10);
    if (fault)
        return problem_set(problem, 400, "The end of the request is unclear: %s.", fault);
    if (request->method == METHOD_CONNECT && request_has_body(request))
        return problem_set(problem, 400, "A CONNECT request must not have a body.");
    return true;
}

static bool read_expectation(struct request *request, struct problem *problem)
{
    request->expects_continue = false;
    struct field_cursor cursor = fields_members(&request->fields, FIELD_EXPECT);
    for (struct str member; field_cursor_next(&cursor, &member);) {
        if (!str_equal_nocase(member, STR("100-continue")))
            return problem_set(problem, 417, "The only expectation supported is 100-continue.");
        request->expects_continue = !request->is_http10;
    }
    return true;
}

static bool has_option(const struct fields *fields, struct str option)
{
    return fields_have_token(fields, FIELD_CONNECTION, option) ||
           fields_have_token(fields, FIELD_PROXY_CONNECTION, option);
}

static void read_connection_options(struct request *request)
{
    const struct fields *fields = &request->fields;
    request->keep_alive = !has_option(fields, STR("close")) &&
                          (!request->is_http10 || has_option(fields, STR("keep-alive")));
    request->wants_upgrade = !request->is_http10 && fields_get(fields, FIELD_UPGRADE).len > 0 &&
                             fields_have_token(fields, FIELD_CONNECTION, STR("upgrade"));
}

static struct request *read_head(struct str head, size_t line_length, struct problem *problem)
{
    struct request *request = recycle_malloc(sizeof *request + head.len);
    if (!request) {
        problem_set(problem, 503, "The proxy is out of memory.");
        return NULL;
    }
    head.ptr = memcpy(request->text, head.ptr, head.len);
    request->references = 1;
    request->login = (struct buf){0};
    problem->status = 0;
    split_request_line(request, str_take(head, line_length));
    if (read_method_and_fields(request, str_skip(head, line_length + 2), problem) &&
        read_framing(request, problem) && read_target(request, problem) &&
        read_expectation(request, problem)) {
        read_connection_options(request);
        return request;
    }
    request_release(request);
    return NULL;
}

enum parse_result request_parse(struct request_scan *scan, struct str input, size_t *used,
                                struct request **request, struct problem *problem)
{
    enum parse_result result = request_scan_head(scan, input, problem);
    if (result != PARSE_DONE)
        return result;
    struct str head = {input.ptr + scan->start, scan->scanned - scan->start};
    *used = scan->scanned;
    *request = read_head(head, scan->line_end - scan->start, problem);
    return *request ? PARSE_DONE : PARSE_FAILED;
}

struct request *request_from_text(struct str head, struct problem *problem)
{
    struct request_scan scan = {0};
    struct request *request = NULL;
    size_t used;
    if (request_parse(&scan, head, &used, &request, problem) == PARSE_INCOMPLETE)
        problem_set(problem, 400, "The request's head is incomplete.");
    return request;
}

struct request *request_hold(struct request *request)
{
    request->references++;
    return request;
}

void request_release(struct request *request)
{
    if (!request || --request->references > 0)
        return;
    buf_free(&request->login);
    recycle_free(request);
}

bool request_has_body(const struct request *request)
{
    return request->framing.kind == FRAMING_CHUNKED || request->framing.length > 0;
}

bool request_is_safe(const struct request *request)
{
    return request->method == METHOD_GET || request->method == METHOD_HEAD ||
           request->method == METHOD_OPTIONS || request->method == METHOD_TRACE;
}

bool request_is_idempotent(const struct request *request)
{
    return request_is_safe(request) || request->method == METHOD_PUT ||
           request->method == METHOD_DELETE;
}

static struct str cut_word(struct str *rest)
{
    struct str text = str_trim(*rest);
    size_t length = 0;
    while (length < text.len && !syntax_is_blank(text.ptr[length]))
        length++;
    *rest = str_skip(text, length);
    return str_take(text, length);
}

/* Quotes mean nothing in Via, and minding them would let a stray one hide the hops after it. */
static bool via_names(struct str hops, struct str name)
{
    while (hops.len > 0) {
        struct str hop = str_cut(&hops, ',');
        cut_word(&hop); /* the protocol */
        if (str_equal_nocase(cut_word(&hop), name))
            return true;
    }
    return false;
}

bool request_has_visited(const struct request *request, struct str name)
{
    if (!fields_have(&request->fields, FIELD_BIT(VIA)))
        return false;
    for (size_t i = 0; i < request->fields.count; i++) {
        const struct field *field = &request->fields.items[i];
        if (field->id == FIELD_VIA && via_names(field->value, name))
            return true;
    }
    return false;
}
