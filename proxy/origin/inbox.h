/* What has been read of a reply, unframed and held until its consumer takes it. */
#pragma once

#include "base/piece.h"
#include "proxy/http/request.h"
#include "proxy/http/response_reader.h"

struct inbox {
    bool has_begun, has_head, has_ended;
    bool opens_tunnel;   /* it answers CONNECT */
    struct buf interims; /* whole heads, ready to send */
    struct piece body;   /* or, after a 101 or CONNECT, the first bytes of the tunnel */
    struct piece room;   /* where the consumer wants the next bytes of the body, if it has said */
    struct response_reader reader;
};

void inbox_init(struct inbox *inbox, enum method method);
void inbox_free(struct inbox *inbox);

/*
 * Takes in the first `size` bytes of `*space`, while it holds no body. It keeps a space that is
 * mostly body, and leaves NULL there. Returns false, with the problem, if the reply is broken.
 */
bool inbox_add(struct inbox *inbox, struct blob **space, size_t size, bool has_closed,
               struct problem *problem);

/* The same for the first `size` bytes of `room`, which stay there. */
bool inbox_add_from_room(struct inbox *inbox, size_t size, bool has_closed,
                         struct problem *problem);

/* Whether it ended at a head after which the connection is a tunnel. */
bool inbox_has_switched(const struct inbox *inbox);
