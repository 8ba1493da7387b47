#include "proxy/client/responder.h"

static bool is_http10(const struct responder *responder)
{
    return responder->request && responder->request->is_http10;
}

void responder_add_interim(struct responder *responder, struct piece heads)
{
    if (is_http10(responder))
        piece_release(&heads);
    else
        outbox_add(&responder->outbox, heads);
}

void responder_end_head(struct responder *responder, int status, struct framing framing)
{
    struct buf *text = &responder->outbox.text;
    responder->status = status;
    responder->framing = framing.kind;
    if (framing.kind == FRAMING_CHUNKED || framing.kind == FRAMING_UNTIL_CLOSE)
        responder->framing = is_http10(responder) ? FRAMING_UNTIL_CLOSE : FRAMING_CHUNKED;

    if (responder->framing == FRAMING_LENGTH) {
        buf_add(text, STR("Content-Length: "));
        buf_add_number(text, framing.length);
        buf_add(text, STR("\r\n"));
    } else if (responder->framing == FRAMING_CHUNKED) {
        buf_add(text, STR("Transfer-Encoding: chunked\r\n"));
    } else if (responder->framing == FRAMING_UNTIL_CLOSE) {
        responder->keeps_alive = false;
    }
    if (!responder->keeps_alive)
        buf_add(text, STR("Connection: close\r\n"));
    else if (is_http10(responder))
        buf_add(text, STR("Connection: keep-alive\r\n"));
    buf_add(text, STR("\r\n"));
}

void responder_add_body(struct responder *responder, struct piece piece)
{
    bool is_chunked = responder->framing == FRAMING_CHUNKED;
    if (is_chunked)
        buf_printf(&responder->outbox.text, "%zx\r\n", piece.bytes.len);
    outbox_add(&responder->outbox, piece);
    if (is_chunked)
        buf_add(&responder->outbox.text, STR("\r\n"));
}

void responder_end_body(struct responder *responder)
{
    if (responder->framing == FRAMING_CHUNKED)
        buf_add(&responder->outbox.text, STR("0\r\n\r\n"));
}
