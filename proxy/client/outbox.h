/* What is waiting to be written to a client. Text is copied in; bodies are only referred to. */
#pragma once

#include "base/buf.h"
#include "base/piece.h"
#include "proxy/event/transport.h"

enum {
    OUTBOX_PARTS = 12
};

/* A zeroed outbox is empty. */
struct outbox {
    struct buf text; /* add to it freely while the outbox has room */
    uint64_t sent;   /* bytes in all */

    /* Private. */
    size_t text_listed, body_bytes;
    size_t first, count;
    struct piece parts[OUTBOX_PARTS]; /* one without a blob stands for the next run of `text` */
    size_t text_sent;
};

/* Whether one more piece, with text round it, should be added before the next flush. */
bool outbox_has_room(const struct outbox *outbox);
bool outbox_is_empty(const struct outbox *outbox);

/* Takes the piece over. */
void outbox_add(struct outbox *outbox, struct piece piece);

/* Writes once. IO_DONE means that the outbox is empty. */
enum io_result outbox_flush(struct outbox *outbox, struct transport *transport);

void outbox_free(struct outbox *outbox);
