#include "proxy/http/response_reader.h"

void response_reader_init(struct response_reader *reader, bool answers_head)
{
    memset(reader, 0, offsetof(struct response_reader, body));
    reader->answers_head = answers_head;
}

void response_reader_free(struct response_reader *reader)
{
    buf_free(&reader->head);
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

static enum response_step parse_head(struct response_reader *reader, struct problem *problem)
{
    struct response *response = &reader->response;
    if (!response_parse(response, buf_str(&reader->head), reader->answers_head, problem))
        return RESPONSE_FAILED;
    bool is_interim = response->status < 200 && response->status != 101;
    if (is_interim && ++reader->interim_count > INTERIM_REPLIES_MAX)
        return fail(problem, "The origin sent too many interim replies.");
    body_decoder_init(&reader->body, response->framing);
    reader->state = is_interim ? READER_AFTER_INTERIM : READER_IN_BODY;
    return RESPONSE_HEAD;
}

static enum response_step read_head(struct response_reader *reader, struct str *input,
                                    bool has_closed, struct problem *problem)
{
    while (input->len > 0) {
        const char *lf = memchr(input->ptr, '\n', input->len);
        struct str line = str_take(*input, lf ? (size_t)(lf + 1 - input->ptr) : input->len);
        *input = str_skip(*input, line.len);
        buf_add(&reader->head, line);
        if (reader->head.failed) {
            problem_out_of_memory(problem);
            return RESPONSE_FAILED;
        }
        struct str head = buf_str(&reader->head);
        if (head.len > RESPONSE_HEAD_MAX || str_ends_with(head, STR("\n\r\n")) ||
            str_ends_with(head, STR("\n\n")))
            return parse_head(reader, problem);
    }
    return starve(has_closed, problem);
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
    reader->state = READER_ENDED;
    return RESPONSE_END;
}

enum response_step response_read(struct response_reader *reader, struct str *input, bool has_closed,
                                 struct str *data, struct problem *problem)
{
    if (reader->state == READER_AFTER_INTERIM) {
        buf_clear(&reader->head);
        reader->state = READER_IN_HEAD;
    }
    if (reader->state == READER_IN_HEAD)
        return read_head(reader, input, has_closed, problem);
    return reader->state == READER_ENDED ? RESPONSE_END
                                         : read_body(reader, input, has_closed, data, problem);
}

bool response_reader_keeps_alive(const struct response_reader *reader)
{
    const struct response *response = &reader->response;
    return response->framing.kind != FRAMING_UNTIL_CLOSE &&
           !fields_have_token(&response->fields, FIELD_CONNECTION, STR("close")) &&
           (!response->is_http10 ||
            fields_have_token(&response->fields, FIELD_CONNECTION, STR("keep-alive")));
}

bool response_reader_is_sure(const struct response_reader *reader)
{
    return reader->state == READER_ENDED;
}
