/* Frames one reply for the client that asked, and decides whether its connection is kept. */
#pragma once

#include "proxy/client/outbox.h"
#include "proxy/http/request.h"

/* Zeroed but for `request` and `keeps_alive` at first. */
struct responder {
    const struct request *request; /* NULL if it could not be parsed */
    bool keeps_alive;              /* may be cleared until the head has ended */
    int status;                    /* 0 until then */
    enum framing_kind framing;     /* as it is sent */
    struct outbox outbox;
};

/* Takes over whole 1xx heads, which an HTTP/1.0 client is spared. */
void responder_add_interim(struct responder *responder, struct piece heads);

/* Ends the head that has been written to the outbox's text. */
void responder_end_head(struct responder *responder, int status, struct framing framing);

void responder_add_body(struct responder *responder, struct piece piece);
void responder_end_body(struct responder *responder);
