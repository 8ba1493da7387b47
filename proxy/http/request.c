#include "proxy/http/request.h"

#include <llhttp.h>
#include <stdlib.h>

#include "proxy/http/field_repair.h"
#include "proxy/http/request_scan.h"
#include "proxy/http/request_target.h"
#include "proxy/http/syntax.h"

/* What llhttp's callbacks work on. It gets all the fields at once, so no span comes in parts. */
struct reading {
    struct fields *fields;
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
    bool is_added = syntax_is_token(reading->name) &&
                    fields_add(reading->fields, reading->name, reading->value);
    return is_added ? 0 : -1;
}

static int on_head_complete(llhttp_t *parser)
{
    struct reading *reading = parser->data;
    reading->is_complete = true;
    return HPE_PAUSED;
}

/* llhttp gets a stand-in for the request line, since it refuses unknown methods and raw UTF-8. */
static bool parse_clean_fields(struct fields *fields, struct str lines)
{
    static const llhttp_settings_t settings = {
        .on_header_field = on_name,
        .on_header_value = on_value,
        .on_header_value_complete = on_field_complete,
        .on_headers_complete = on_head_complete,
    };
    const struct str stand_in = STR("PUT / HTTP/1.1\r\n");
    struct reading reading = {.fields = fields};
    llhttp_t parser;
    llhttp_init(&parser, HTTP_REQUEST, &settings);
    parser.data = &reading;
    llhttp_execute(&parser, stand_in.ptr, stand_in.len);
    llhttp_execute(&parser, lines.ptr, lines.len);
    return reading.is_complete;
}

/* No client sends these, and other parsers may take them for the end of a line or of the text. */
static bool has_nul_or_bare_cr(struct str lines)
{
    for (size_t i = 0; i + 1 < lines.len; i++) {
        if (lines.ptr[i] == '\0' || (lines.ptr[i] == '\r' && lines.ptr[i + 1] != '\n'))
            return true;
    }
    return false;
}

static bool refuse_framing(struct problem *problem, const char *fault)
{
    return problem_set(problem, 400, "The end of the request is unclear: %s.", fault);
}

static bool repair_fields(struct request *request, const struct request_scan *scan,
                          struct str lines, struct problem *problem)
{
    const field_set framing = FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(TRANSFER_ENCODING);
    struct fields *fields = &request->fields;
    struct field_repairs repairs;
    if (has_nul_or_bare_cr(lines))
        return problem_set(problem, 400, "A header field holds a NUL, or a CR without LF.");
    fields_init(fields, fields->items, fields->capacity);
    if (!fields_repair(fields, request->text + (lines.ptr - request->text), lines.len, &repairs))
        return problem_set(problem, 431, "The request has over %d header fields.", FIELDS_MAX);
    request->repairs |= repairs.made | (scan->has_bare_lf ? REPAIR_BIT(LINE_END) : 0);
    request->keep_alive = false; /* a proxy before this one may have seen it end elsewhere */

    field_set malformed = repairs.reshaped | repairs.damaged;
    if (malformed & FIELD_BIT(HOST))
        return problem_set(problem, 400, "The Host field is malformed.");
    if (malformed & framing)
        return refuse_framing(problem, "a Content-Length or Transfer-Encoding field is malformed");
    if (scan->has_bare_lf && scan->has_crlf && fields_have(fields, framing))
        return refuse_framing(problem, "only some of its lines end in CR LF");
    return fields_merge_lengths(fields, &request->repairs) ||
           refuse_framing(problem, "its Content-Length fields disagree");
}

/* llhttp would let bare LFs and folded lines through as they are. */
static bool read_fields(struct request *request, const struct request_scan *scan, struct str lines,
                        struct problem *problem)
{
    bool is_clean =
        !scan->has_bare_lf && !scan->has_fold && parse_clean_fields(&request->fields, lines);
    if (!is_clean && !repair_fields(request, scan, lines, problem))
        return false;
    return fields_finish(&request->fields) ||
           problem_set(problem, 431, "The Connection field has more than %d options.",
                       CONNECTION_OPTIONS_MAX);
}

static enum method method_of(struct str name)
{
    static const char *const names[METHOD_OTHER] = {
        [METHOD_GET] = "GET",     [METHOD_HEAD] = "HEAD",       [METHOD_OPTIONS] = "OPTIONS",
        [METHOD_TRACE] = "TRACE", [METHOD_PUT] = "PUT",         [METHOD_DELETE] = "DELETE",
        [METHOD_POST] = "POST",   [METHOD_CONNECT] = "CONNECT",
    };
    enum method method = METHOD_GET;
    while (method < METHOD_OTHER && !str_equal(name, str_of(names[method])))
        method++;
    return method;
}

/* The scan has checked the line's shape. */
static void read_request_line(struct request *request, struct str text)
{
    struct request_line line = request_line_split(text);
    request->method_name = line.method;
    request->method = method_of(line.method);
    request->target = line.target;
    request->is_http10 = str_equal(line.version, STR("HTTP/1.0"));
    if (text.len != line.method.len + 1 + line.target.len + 1 + line.version.len)
        request->repairs |= REPAIR_BIT(FIRST_LINE);
}

/* All that follows the head of a CONNECT is the tunnel's, whatever its fields say. */
static void drop_framing(struct request *request)
{
    request->repairs |=
        request->framing.kind == FRAMING_CHUNKED ? REPAIR_BIT(CODING) : REPAIR_BIT(LENGTH);
    fields_remove(&request->fields, FIELD_CONTENT_LENGTH);
    fields_remove(&request->fields, FIELD_TRANSFER_ENCODING);
    request->framing = (struct framing){.kind = FRAMING_NONE};
    request->keep_alive = false; /* if it is refused, those bytes are no request */
}

static bool read_framing(struct request *request, struct problem *problem)
{
    const char *fault = framing_of(&request->framing, &request->fields, request->is_http10);
    if (fault)
        return refuse_framing(problem, fault);
    if (request->method == METHOD_CONNECT && request_has_body(request))
        drop_framing(request);
    return true;
}

static bool read_expectation(struct request *request, struct problem *problem)
{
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
    request->keep_alive &= !has_option(fields, STR("close")) &&
                           (!request->is_http10 || has_option(fields, STR("keep-alive")));
    request->wants_upgrade = !request->is_http10 && fields_get(fields, FIELD_UPGRADE).len > 0 &&
                             fields_have_token(fields, FIELD_CONNECTION, STR("upgrade"));
}

static struct request *read_head(struct str head, const struct request_scan *scan,
                                 struct problem *problem)
{
    /* The empty line's place is for the field that an ftp:// URL's login may add. */
    size_t room = scan->lines < FIELDS_MAX ? scan->lines : FIELDS_MAX;
    struct request *request = malloc(sizeof *request + room * sizeof(struct field) + head.len);
    if (!request) {
        problem_out_of_memory(problem);
        return NULL;
    }
    *request = (struct request){.references = 1, .keep_alive = true};
    fields_init(&request->fields, request->own_fields, room);
    request->text = (char *)(request->own_fields + room);
    head.ptr = memcpy(request->text, head.ptr, head.len);
    problem->status = 0;
    read_request_line(request, syntax_cut_line(&head));
    if (read_fields(request, scan, head, problem) && read_framing(request, problem) &&
        request_read_target(request, scan->tls_site, problem) &&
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
    *request = read_head(head, scan, problem);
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
    buf_free(&request->rewritten);
    buf_free(&request->login);
    request_release(request->model);
    free(request);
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

/* Quotes mean nothing in Via, and minding them would let a stray one hide the hops after it. */
static bool via_names(struct str hops, struct str name)
{
    while (hops.len > 0) {
        struct str hop = str_cut(&hops, ',');
        syntax_cut_word(&hop); /* the protocol */
        if (str_equal_nocase(syntax_cut_word(&hop), name))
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
