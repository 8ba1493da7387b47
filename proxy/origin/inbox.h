/* A reply as it arrives from libcurl: checked, unframed, and held until its consumer takes it. */
#pragma once

#include "proxy/base/piece.h"
#include "proxy/http/response_reader.h"

enum {
    INBOX_BODY_MAX = 128 * 1024
};

struct inbox {
    bool answers_head;
    bool has_head, has_whole_body;
    unsigned interim_count;
    struct buf interims; /* whole heads, ready to send */
    struct buf head;
    struct blob *body;
    size_t body_size;
    uint64_t received; /* body bytes in all */
    struct body_decoder decoder;
    struct response response; /* once it has its head */
};

void inbox_init(struct inbox *inbox, bool answers_head);
void inbox_free(struct inbox *inbox);

/* Both return false, with the problem, for a reply that must be refused. */
bool inbox_add_line(struct inbox *inbox, struct str line, struct problem *problem);
bool inbox_add_body(struct inbox *inbox, struct str raw, struct problem *problem);

bool inbox_has_room(const struct inbox *inbox, size_t size);

/* Takes all the body bytes that are waiting. */
struct piece inbox_take_body(struct inbox *inbox);
