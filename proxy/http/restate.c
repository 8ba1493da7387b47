#include "proxy/http/restate.h"

#include <stdlib.h>

struct request *request_restate(const struct request *model, struct str method,
                                const struct url *url, bool (*keeps)(const struct field *field),
                                struct problem *problem)
{
    const field_set replaced = FIELD_BIT(HOST) | FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(EXPECT);
    struct buf head = {0};
    buf_add(&head, method);
    buf_add_char(&head, ' ');
    url_write_site(&head, url);
    url_write_path(&head, url);
    buf_add(&head, STR(" HTTP/1.1\r\n"));
    field_write(&head, STR("Host"), url->authority);
    for (size_t i = 0; i < model->fields.count; i++) {
        const struct field *field = &model->fields.items[i];
        if (!field->hop_by_hop && !field_set_has(replaced, field->id) && (!keeps || keeps(field)))
            field_write(&head, field->name, field->value);
    }
    buf_add(&head, STR("\r\n"));
    struct request *request = NULL;
    if (head.failed)
        problem_out_of_memory(problem);
    else
        request = request_from_text(buf_str(&head), problem);
    buf_free(&head);
    return request;
}

struct request *request_with_field(struct request *model, struct str name, struct str value)
{
    size_t capacity = model->fields.count + 1;
    struct request *request = malloc(sizeof *request + capacity * sizeof(struct field) + value.len);
    if (!request)
        return NULL;
    *request = *model;
    request->references = 1;
    request->model = request_hold(model);
    request->rewritten = request->login = (struct buf){0};
    request->fields = (struct fields){0, capacity, model->fields.present, request->own_fields};
    for (size_t i = 0; i < model->fields.count; i++) {
        if (!str_equal_nocase(model->fields.items[i].name, name))
            request->own_fields[request->fields.count++] = model->fields.items[i];
    }
    char *cursor = request->text = (char *)(request->own_fields + capacity);
    if (value.len > 0)
        fields_add(&request->fields, name, str_place(&cursor, value));
    return request;
}
