#include "proxy/http/response.h"

#include "proxy/http/syntax.h"

/* Gives the next line without its CRLF. Each of these functions returns NULL, or what is wrong. */
static const char *cut_line(struct str *rest, struct str *line)
{
    size_t length = syntax_text_length(*rest);
    if (rest->len - length < 2)
        return "its head is cut short";
    if (rest->ptr[length] != '\r' || rest->ptr[length + 1] != '\n')
        return "a line holds a control character, or does not end in CR LF";
    *line = str_take(*rest, length);
    *rest = str_skip(*rest, length + 2);
    return NULL;
}

bool status_line_parse(struct response *response, struct str line)
{
    response->is_http10 = str_starts_with(line, STR("HTTP/1.0 "));
    if (!response->is_http10 && !str_starts_with(line, STR("HTTP/1.1 ")))
        return false;
    response->reason = str_skip(line, STR("HTTP/1.1 ").len);
    struct str code = str_cut(&response->reason, ' ');
    uint64_t status;
    if (code.len != 3 || !str_to_number(code, &status) || status < 100)
        return false;
    response->status = (int)status;
    return syntax_is_text(response->reason);
}

static const char *read_field_line(struct fields *fields, struct str line)
{
    struct str name = syntax_leading_token(line);
    if (name.len == 0 || name.len == line.len || line.ptr[name.len] != ':')
        return "a header field has no valid name";
    if (!fields_add(fields, name, str_skip(line, name.len + 1)))
        return "it has too many header fields";
    return NULL;
}

static const char *read_lines(struct response *response, struct str rest)
{
    struct str line;
    const char *fault = cut_line(&rest, &line);
    if (!fault && !status_line_parse(response, line))
        return "it does not start with HTTP/1.1 or HTTP/1.0 and a status from 100 to 999";
    while (!fault && rest.len > 0 && !str_equal(rest, STR("\r\n"))) {
        fault = cut_line(&rest, &line);
        if (!fault)
            fault =
                line.len > 0 ? read_field_line(&response->fields, line) : "text follows its head";
    }
    return fault;
}

static bool forbids_body(int status)
{
    return status < 200 || status == 204;
}

bool response_claims_a_body(const struct response *response)
{
    return forbids_body(response->status) &&
           (response->framing.kind == FRAMING_CHUNKED || response->framing.length > 0);
}

bool response_refuse(struct problem *problem, const char *fault)
{
    return problem_set(problem, 502, "The origin's reply is malformed: %s.", fault);
}

bool response_finish(struct response *response, bool answers_head, struct problem *problem)
{
    if (answers_head || forbids_body(response->status) || response->status == 304)
        response->framing = (struct framing){.kind = FRAMING_NONE};
    else if (response->framing.kind == FRAMING_NONE)
        response->framing.kind = FRAMING_UNTIL_CLOSE;
    return fields_finish(&response->fields) ||
           response_refuse(problem, "its Connection field has too many options");
}

bool response_parse(struct response *response, struct str head, bool answers_head,
                    struct problem *problem)
{
    response->is_doubtful = false;
    fields_init(&response->fields, response->own_fields, FIELDS_MAX);
    const char *fault = read_lines(response, head);
    if (!fault)
        fault = framing_of(&response->framing, &response->fields, response->is_http10);
    if (!fault && response_claims_a_body(response))
        fault = "it announces a body that its status forbids";
    return fault ? response_refuse(problem, fault)
                 : response_finish(response, answers_head, problem);
}

void status_line_write(struct buf *out, int status, struct str reason)
{
    buf_add(out, STR("HTTP/1.1 "));
    buf_add_number(out, (uint64_t)status);
    buf_add_char(out, ' ');
    buf_add(out, reason);
    buf_add(out, STR("\r\n"));
}
