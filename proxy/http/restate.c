#include "proxy/http/restate.h"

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
