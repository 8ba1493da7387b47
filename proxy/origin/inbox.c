#include "proxy/origin/inbox.h"

void inbox_init(struct inbox *inbox, enum method method)
{
    memset(inbox, 0, offsetof(struct inbox, reader));
    inbox->opens_tunnel = method == METHOD_CONNECT;
    response_reader_init(&inbox->reader, method == METHOD_HEAD || inbox->opens_tunnel);
}

void inbox_free(struct inbox *inbox)
{
    buf_free(&inbox->interims);
    piece_release(&inbox->body);
    piece_release(&inbox->room);
    response_reader_free(&inbox->reader);
}

bool inbox_has_switched(const struct inbox *inbox)
{
    return inbox->has_head && (inbox->opens_tunnel || inbox->reader.response.status == 101);
}

static void take_head(struct inbox *inbox)
{
    const struct response *response = &inbox->reader.response;
    inbox->has_head = response->status >= 200 || response->status == 101;
    if (inbox->has_head || response->status == 100) /* the proxy answers Expect itself */
        return;
    status_line_write(&inbox->interims, response->status, response->reason);
    fields_write(&inbox->interims, &response->fields, FIELD_BIT(CONTENT_LENGTH));
    buf_add(&inbox->interims, STR("\r\n"));
}

/* Moves a chunk up to those before it, over the framing in between. */
static void join(struct str *body, struct str data)
{
    if (body->len == 0)
        body->ptr = data.ptr;
    else
        memmove((char *)body->ptr + body->len, data.ptr, data.len);
    body->len += data.len;
}

static bool unframe(struct inbox *inbox, struct str input, bool has_closed, struct str *body,
                    struct problem *problem)
{
    struct str data;
    enum response_step step;
    *body = (struct str){0};
    inbox->has_begun |= input.len > 0;
    do {
        step = response_read(&inbox->reader, &input, has_closed, &data, problem);
        if (step == RESPONSE_HEAD)
            take_head(inbox);
        else if (step == RESPONSE_BODY)
            join(body, data);
    } while ((step == RESPONSE_HEAD && !inbox_has_switched(inbox)) || step == RESPONSE_BODY);

    inbox->has_ended = step == RESPONSE_END || step == RESPONSE_HEAD;
    if (step == RESPONSE_HEAD)
        *body = input;
    if (inbox->interims.failed)
        return problem_out_of_memory(problem);
    return step != RESPONSE_FAILED;
}

/* Most bodies are small, and a copy of their own size can be cached as it is. */
bool inbox_add(struct inbox *inbox, struct blob **space, size_t size, bool has_closed,
               struct problem *problem)
{
    struct str body;
    bool is_well = unframe(inbox, (struct str){(*space)->bytes, size}, has_closed, &body, problem);
    if (body.len >= (*space)->size / 2) {
        inbox->body = (struct piece){*space, body};
        *space = NULL;
    } else if (body.len > 0 && !piece_copy(&inbox->body, body)) {
        return problem_out_of_memory(problem);
    }
    blob_charge(inbox->body.blob, BUDGET_RELAYS);
    return is_well;
}

bool inbox_add_from_room(struct inbox *inbox, size_t size, bool has_closed, struct problem *problem)
{
    struct str body;
    bool is_well = unframe(inbox, str_take(inbox->room.bytes, size), has_closed, &body, problem);
    if (body.len > 0) {
        inbox->body = (struct piece){inbox->room.blob, body};
        inbox->room = (struct piece){0};
    }
    return is_well;
}
