#include "proxy/http/response_reader.h"

#include <stdlib.h>

#include "proxy/http/response_repair.h"
#include "proxy/http/syntax.h"

enum {
    JUNK_MAX = 4 /* before the status line, such as a byte order mark; as in Chromium */
};

void response_reader_init(struct response_reader *reader, bool answers_head)
{
    memset(reader, 0, offsetof(struct response_reader, body));
    reader->answers_head = answers_head;
}

void response_reader_free(struct response_reader *reader)
{
    buf_free(&reader->head);
    free(reader->many_fields);
    reader->many_fields = NULL;
}

static enum response_step fail(struct problem *problem, const char *cause)
{
    problem_set(problem, 502, "%s", cause);
    return RESPONSE_FAILED;
}

static enum response_step starve(bool has_closed, struct problem *problem)
{
    return has_closed
               ? fail(problem, "The origin closed the connection before its reply was complete.")
               : RESPONSE_MORE;
}

/* For a repair after which nobody can be sure where this reply, or the next, begins or ends. */
static void doubt(struct response_reader *reader, repair_set repair)
{
    reader->repairs |= repair;
    reader->is_doubtful = reader->response.is_doubtful = true;
}

/* Moves bytes from the input to the head. */
static bool take(struct response_reader *reader, struct str *input, size_t count,
                 struct problem *problem)
{
    reader->head_bytes += count;
    if (reader->head_bytes > RESPONSE_HEAD_MAX)
        return problem_set(problem, 502, "The head of the origin's reply is larger than %d bytes.",
                           RESPONSE_HEAD_MAX);
    buf_add(&reader->head, str_take(*input, count));
    *input = (struct str){input->ptr + count, input->len - count};
    return !reader->head.failed || problem_out_of_memory(problem);
}

/* The length of the protocol's name if the text ends with one, or else 0. */
static size_t ends_in_protocol(struct str text)
{
    const struct str names[] = {STR("HTTP"), STR("ICY")};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (text.len >= names[i].len &&
            str_equal_nocase(str_skip(text, text.len - names[i].len), names[i]))
            return names[i].len;
    }
    return 0;
}

/* Passes over any white space and a little junk, until the head starts with a protocol's name. */
static bool find_status_line(struct response_reader *reader, struct str *input,
                             struct problem *problem)
{
    struct buf *head = &reader->head;
    if (head->len == 0 && str_starts_with(*input, STR("HTTP")))
        reader->state = READER_IN_HEAD;
    while (reader->state == READER_BEFORE_HEAD && input->len > 0) {
        char c = input->ptr[0];
        if (!take(reader, input, 1, problem))
            return false;
        size_t name_length = ends_in_protocol(buf_str(head));
        bool is_space = head->len == 1 && (syntax_is_blank(c) || c == '\r' || c == '\n');
        if (name_length > 0)
            reader->state = READER_IN_HEAD;
        else if (head->len == JUNK_MAX + STR("HTTP").len)
            return response_refuse(problem, "it does not start with a status line");
        if (is_space || (name_length > 0 && head->len > name_length)) {
            buf_drop_front(head, head->len - name_length);
            doubt(reader, REPAIR_BIT(STRAY_BYTES));
        }
    }
    return true;
}

static bool make_room_for_fields(struct response_reader *reader, struct problem *problem)
{
    size_t lines = 0;
    for (struct str rest = buf_str(&reader->head); rest.len > 0 && lines < RESPONSE_FIELDS_MAX;
         lines++)
        str_cut(&rest, '\n');
    fields_init(&reader->response.fields, reader->response.own_fields, FIELDS_MAX);
    if (lines <= FIELDS_MAX)
        return true;
    free(reader->many_fields);
    if (!(reader->many_fields = malloc(lines * sizeof *reader->many_fields)))
        return problem_out_of_memory(problem);
    fields_init(&reader->response.fields, reader->many_fields, lines);
    return true;
}

static bool repair_head(struct response_reader *reader, struct problem *problem)
{
    return make_room_for_fields(reader, problem) &&
           response_repair(&reader->response, &reader->head, reader->answers_head, &reader->repairs,
                           problem);
}

static enum response_step parse_head(struct response_reader *reader, struct problem *problem)
{
    struct response *response = &reader->response;
    struct problem unclean;
    if (!response_parse(response, buf_str(&reader->head), reader->answers_head, &unclean) &&
        !repair_head(reader, problem))
        return RESPONSE_FAILED;
    reader->is_doubtful |= response->is_doubtful;
    response->is_doubtful = reader->is_doubtful;
    body_decoder_init_lenient(&reader->body, response->framing);
    bool is_interim = response->status < 200 && response->status != 101;
    reader->state = is_interim ? READER_AFTER_INTERIM : READER_IN_BODY;
    return RESPONSE_HEAD;
}

/* Some devices close in place of the empty line. Anything short of a status shows nothing. */
static enum response_step parse_cut_head(struct response_reader *reader, struct problem *problem)
{
    if (reader->head.len < STR("HTTP/1.1 200").len)
        return starve(true, problem);
    doubt(reader, REPAIR_BIT(CUT_HEAD));
    return parse_head(reader, problem);
}

/* How much of the input belongs to the head. A line of nothing but CRs ends that. */
static size_t measure_head(struct response_reader *reader, struct str input, bool *is_whole)
{
    for (size_t at = 0; at < input.len; at++) {
        if (reader->is_at_line_start && input.ptr[at] == '\r')
            continue;
        if (reader->is_at_line_start && input.ptr[at] == '\n') {
            *is_whole = true;
            return at + 1;
        }
        const char *lf = memchr(input.ptr + at, '\n', input.len - at);
        reader->is_at_line_start = lf != NULL;
        if (!lf)
            break;
        at = (size_t)(lf - input.ptr);
    }
    return input.len;
}

static enum response_step read_head(struct response_reader *reader, struct str *input,
                                    bool has_closed, struct problem *problem)
{
    if (reader->state == READER_BEFORE_HEAD && !find_status_line(reader, input, problem))
        return RESPONSE_FAILED;
    if (reader->state == READER_BEFORE_HEAD)
        return starve(has_closed, problem);
    bool is_whole = false;
    if (input->len > 0 && !take(reader, input, measure_head(reader, *input, &is_whole), problem))
        return RESPONSE_FAILED;
    if (is_whole)
        return parse_head(reader, problem);
    return has_closed ? parse_cut_head(reader, problem) : RESPONSE_MORE;
}

static enum response_step read_body(struct response_reader *reader, struct str *input,
                                    bool has_closed, struct str *data, struct problem *problem)
{
    enum body_result result = body_decode(&reader->body, input, data);
    if (result == BODY_MALFORMED)
        return fail(problem, "The origin's chunked body is malformed.");
    if (data->len > 0)
        return RESPONSE_BODY;
    if (result == BODY_MORE && !(has_closed && body_is_complete(&reader->body)))
        return starve(has_closed, problem);
    if (body_needed_repair(&reader->body))
        doubt(reader, REPAIR_BIT(CHUNK));
    if (input->len > 0 && reader->response.framing.kind == FRAMING_LENGTH)
        reader->repairs |= REPAIR_BIT(STRAY_BYTES); /* a valid length is no guess: RFC 9112, 6.3 */
    else if (input->len > 0 && reader->response.status != 101)
        doubt(reader, REPAIR_BIT(STRAY_BYTES));
    reader->state = READER_ENDED;
    return RESPONSE_END;
}

enum response_step response_read(struct response_reader *reader, struct str *input, bool has_closed,
                                 struct str *data, struct problem *problem)
{
    if (reader->state == READER_AFTER_INTERIM) {
        buf_clear(&reader->head);
        reader->is_at_line_start = false;
        reader->state = READER_BEFORE_HEAD;
    }
    if (reader->state == READER_BEFORE_HEAD || reader->state == READER_IN_HEAD)
        return read_head(reader, input, has_closed, problem);
    return reader->state == READER_ENDED ? RESPONSE_END
                                         : read_body(reader, input, has_closed, data, problem);
}

bool response_reader_keeps_alive(const struct response_reader *reader)
{
    const struct response *response = &reader->response;
    return !reader->is_doubtful && !(reader->repairs & REPAIR_BIT(STRAY_BYTES)) &&
           response->framing.kind != FRAMING_UNTIL_CLOSE &&
           !fields_have_token(&response->fields, FIELD_CONNECTION, STR("close")) &&
           (!response->is_http10 ||
            fields_have_token(&response->fields, FIELD_CONNECTION, STR("keep-alive")));
}

bool response_reader_is_sure(const struct response_reader *reader)
{
    return reader->state == READER_ENDED && !reader->is_doubtful;
}
