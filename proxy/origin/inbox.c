#include "proxy/origin/inbox.h"

enum {
    UNSIZED_BODY_FIRST = 16 * 1024
};

void inbox_init(struct inbox *inbox, bool answers_head)
{
    memset(inbox, 0, offsetof(struct inbox, decoder));
    inbox->answers_head = answers_head;
}

void inbox_free(struct inbox *inbox)
{
    buf_free(&inbox->interims);
    buf_free(&inbox->head);
    blob_release(inbox->body);
}

static bool keep_interim(struct inbox *inbox, struct problem *problem)
{
    const struct response *response = &inbox->response;
    if (response->status == 101)
        return problem_set(problem, 502, "The origin switched protocols without being asked to.");
    if (++inbox->interim_count > INTERIM_REPLIES_MAX)
        return problem_set(problem, 502, "The origin sent more than %d interim replies.",
                           INTERIM_REPLIES_MAX);
    if (response->status != 100) { /* the proxy answers Expect itself */
        status_line_write(&inbox->interims, response->status, response->reason);
        fields_write(&inbox->interims, &response->fields, FIELD_BIT(CONTENT_LENGTH));
        buf_add(&inbox->interims, STR("\r\n"));
    }
    buf_clear(&inbox->head);
    return !inbox->interims.failed || problem_out_of_memory(problem);
}

bool inbox_add_line(struct inbox *inbox, struct str line, struct problem *problem)
{
    if (inbox->has_head)
        return true; /* a trailer */
    if (inbox->head.len + line.len > RESPONSE_HEAD_MAX)
        return problem_set(problem, 502, "The origin's reply head is larger than %d bytes.",
                           RESPONSE_HEAD_MAX);
    buf_add(&inbox->head, line);
    if (inbox->head.failed)
        return problem_out_of_memory(problem);
    /* libcurl takes any line that starts like this for the last. */
    if (line.len > 0 && line.ptr[0] != '\r' && line.ptr[0] != '\n')
        return true;

    if (!response_parse(&inbox->response, buf_str(&inbox->head), inbox->answers_head, problem))
        return false;
    if (inbox->response.status < 200)
        return keep_interim(inbox, problem);
    struct framing framing = inbox->response.framing;
    body_decoder_init(&inbox->decoder, framing);
    inbox->has_head = true;
    inbox->has_whole_body =
        framing.kind != FRAMING_UNTIL_CLOSE && body_is_complete(&inbox->decoder);
    return true;
}

bool inbox_has_room(const struct inbox *inbox, size_t size)
{
    return inbox->body_size == 0 || inbox->body_size + size <= INBOX_BODY_MAX;
}

/* Most bodies are small, so the buffer is no larger than this one is likely to need. */
static bool reserve(struct inbox *inbox, size_t more)
{
    size_t needed = inbox->body_size + more;
    if (inbox->body && needed <= inbox->body->size)
        return true;
    const struct framing *framing = &inbox->response.framing;
    uint64_t size = inbox->received == 0 ? UNSIZED_BODY_FIRST : INBOX_BODY_MAX;
    if (framing->kind == FRAMING_LENGTH)
        size = framing->length - inbox->received;
    size = size < INBOX_BODY_MAX ? size : INBOX_BODY_MAX;
    struct blob *grown = blob_new(size > needed ? size : needed);
    if (!grown)
        return false;
    if (inbox->body)
        memcpy(grown->bytes, inbox->body->bytes, inbox->body_size);
    blob_release(inbox->body);
    inbox->body = grown;
    return true;
}

bool inbox_add_body(struct inbox *inbox, struct str raw, struct problem *problem)
{
    if (!inbox->has_head)
        return problem_set(problem, 502, "The origin's reply has no complete head.");
    while (raw.len > 0 && !inbox->has_whole_body) {
        struct str data;
        enum body_result result = body_decode(&inbox->decoder, &raw, &data);
        if (result == BODY_MALFORMED)
            return problem_set(problem, 502, "The origin's chunked body is malformed.");
        if (data.len > 0) {
            if (!reserve(inbox, data.len))
                return problem_out_of_memory(problem);
            memcpy(inbox->body->bytes + inbox->body_size, data.ptr, data.len);
            inbox->body_size += data.len;
            inbox->received += data.len;
        }
        inbox->has_whole_body = result == BODY_END;
    }
    return true;
}

struct piece inbox_take_body(struct inbox *inbox)
{
    struct piece piece = {inbox->body, {inbox->body->bytes, inbox->body_size}};
    inbox->body = NULL;
    inbox->body_size = 0;
    return piece;
}
