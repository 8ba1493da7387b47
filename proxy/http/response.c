#include "proxy/http/response.h"

#include "proxy/http/syntax.h"

/* Gives the next line without its CRLF. Each of these functions returns NULL, or what is wrong. */
static const char *cut_line(struct str *rest, struct str *line)
{
    size_t available = rest->len;
    *line = str_cut(rest, '\n');
    if (line->len == available)
        return "its head is cut short";
    if (line->len == 0 || line->ptr[line->len - 1] != '\r')
        return "a line does not end in CR LF";
    line->len--;
    return syntax_is_text(*line) ? NULL : "its head holds a control character";
}

static const char *read_status_line(struct response *response, struct str line)
{
    struct str version = str_cut(&line, ' ');
    struct str code = str_cut(&line, ' ');
    response->is_http10 = str_equal(version, STR("HTTP/1.0"));
    if (!response->is_http10 && !str_equal(version, STR("HTTP/1.1")))
        return "it does not start with HTTP/1.1 or HTTP/1.0";
    uint64_t status;
    if (code.len != 3 || !str_to_number(code, &status) || status < 100)
        return "its status is not a number from 100 to 999";
    response->status = (int)status;
    response->reason = line;
    return NULL;
}

static const char *read_field_line(struct fields *fields, struct str line)
{
    if (syntax_is_blank(line.ptr[0]))
        return "a header field is folded over more than one line";
    struct str name = syntax_leading_token(line);
    if (name.len == 0 || name.len == line.len || line.ptr[name.len] != ':')
        return "a header field has no valid name";
    if (!fields_add(fields, name, str_skip(line, name.len + 1)))
        return "it has too many header fields";
    return NULL;
}

static const char *read_fields(struct fields *fields, struct str rest)
{
    while (rest.len > 0 && !str_equal(rest, STR("\r\n"))) {
        struct str line;
        const char *fault = cut_line(&rest, &line);
        if (!fault)
            fault = line.len > 0 ? read_field_line(fields, line) : "text follows its head";
        if (fault)
            return fault;
    }
    return fields_finish(fields) ? NULL : "its Connection field has too many options";
}

static const char *read_framing(struct response *response, bool answers_head)
{
    const char *fault = framing_of(&response->framing, &response->fields, response->is_http10);
    if (answers_head || response->status < 200 || response->status == 204 ||
        response->status == 304)
        response->framing = (struct framing){.kind = FRAMING_NONE};
    else if (response->framing.kind == FRAMING_NONE)
        response->framing.kind = FRAMING_UNTIL_CLOSE;
    return fault;
}

bool response_parse(struct response *response, struct str head, bool answers_head,
                    struct problem *problem)
{
    if (head.len > RESPONSE_HEAD_MAX)
        return problem_set(problem, 502, "The head of the origin's reply is larger than %d bytes.",
                           RESPONSE_HEAD_MAX);
    fields_init(&response->fields);
    struct str line;
    const char *fault = cut_line(&head, &line);
    if (!fault)
        fault = read_status_line(response, line);
    if (!fault)
        fault = read_fields(&response->fields, head);
    if (!fault)
        fault = read_framing(response, answers_head);
    return !fault || problem_set(problem, 502, "The origin's reply is malformed: %s.", fault);
}

void status_line_write(struct buf *out, int status, struct str reason)
{
    buf_add(out, STR("HTTP/1.1 "));
    buf_add_number(out, (uint64_t)status);
    buf_add_char(out, ' ');
    buf_add(out, reason);
    buf_add(out, STR("\r\n"));
}
