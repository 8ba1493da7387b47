/*
 * Reads one reply, interim heads and all, from an origin's bytes however they are split. It takes
 * what browsers and curl take, and gives out only clean heads and bare content.
 */
#pragma once

#include "proxy/http/repair.h"
#include "proxy/http/response.h"

enum {
    RESPONSE_HEAD_MAX = 300 * 1024, /* with the interim heads before it; as in curl */
    RESPONSE_FIELDS_MAX = 5000,
};

/* Must not be moved once initialised. */
struct response_reader {
    repair_set repairs; /* so far */

    /* Private. */
    enum {
        READER_BEFORE_HEAD,
        READER_IN_HEAD,
        READER_AFTER_INTERIM,
        READER_IN_BODY,
        READER_ENDED,
    } state;
    bool answers_head, is_at_line_start, is_doubtful;
    size_t head_bytes;
    struct field *many_fields; /* for a head with more than FIELDS_MAX */
    struct buf head;
    struct body_decoder body;

    struct response response; /* after RESPONSE_HEAD; an interim one only until the next call */
};

void response_reader_init(struct response_reader *reader, bool answers_head);
void response_reader_free(struct response_reader *reader);

enum response_step {
    RESPONSE_MORE, /* all of the input is used up */
    RESPONSE_HEAD, /* interim or final; the input is left at the first byte after it */
    RESPONSE_BODY, /* `data` is the next bytes, without framing, within the input that was given */
    RESPONSE_END,  /* any input that is left belongs to no reply; it is said again if asked again */
    RESPONSE_FAILED,
};

/*
 * Consumes from the front of `*input`, which may be empty. `has_closed` says that nothing will
 * follow the input, and then the step is never MORE. A 101 counts as a final head without a body.
 */
enum response_step response_read(struct response_reader *reader, struct str *input, bool has_closed,
                                 struct str *data, struct problem *problem);

/* Whether the connection may carry another request once the reply has ended. */
bool response_reader_keeps_alive(const struct response_reader *reader);

/*
 * Whether a body that has ended is surely whole and the origin's. If not, it is passed on but not
 * stored. Bytes that are left in the input at the end put it in doubt too, unless it has a length.
 * `response.is_doubtful` holds the doubts that have arisen so far, for response_storability.
 */
bool response_reader_is_sure(const struct response_reader *reader);
