/* A reply head, and the strict parser for heads that need no repair, such as stored ones. */
#pragma once

#include "proxy/http/body.h"
#include "proxy/http/fields.h"
#include "proxy/http/problem.h"

/* Borrows from the text that was parsed, and must not be moved. */
struct response {
    int status;
    struct str reason;
    bool is_http10;
    bool is_doubtful;       /* a repair had to guess at its framing or caching: never store it */
    struct framing framing; /* FRAMING_NONE for 1xx, 204, 304 and any answer to HEAD */
    struct fields fields;
    struct field own_fields[FIELDS_MAX]; /* which `fields` borrows, so it must not be moved */
};

/*
 * `head` is a status line and field lines, with or without the closing empty line. Anything
 * malformed or ambiguous gives a problem with status 502: a bare LF or CR, a folded line, a control
 * character, a bad name, a Content-Length that is not one number, one beside Transfer-Encoding, any
 * coding but a single `chunked`, Transfer-Encoding on HTTP/1.0, and a 1xx or 204 with a body.
 */
bool response_parse(struct response *response, struct str head, bool answers_head,
                    struct problem *problem);

/* Adds "HTTP/1.1 200 OK\r\n". */
void status_line_write(struct buf *out, int status, struct str reason);

/* The rest are the steps of response_parse that response_repair shares. */

bool status_line_parse(struct response *response, struct str line);

/* Whether it is a 1xx or 204 whose `framing`, as the fields state it, announces a body. */
bool response_claims_a_body(const struct response *response);

/* Marks the hop-by-hop fields, and turns the `framing` that the fields state into the real one. */
bool response_finish(struct response *response, bool answers_head, struct problem *problem);

/* Returns false. `fault` is a clause in lower case. */
bool response_refuse(struct problem *problem, const char *fault);
