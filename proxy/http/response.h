/* A reply head, checked here because libcurl passes on what it should refuse. */
#pragma once

#include "proxy/http/body.h"
#include "proxy/http/fields.h"
#include "proxy/http/problem.h"

enum {
    RESPONSE_HEAD_MAX = 64 * 1024
};

/* Borrows from the text that was parsed. */
struct response {
    int status;
    struct str reason;
    bool is_http10;
    struct framing framing; /* FRAMING_NONE for 1xx, 204, 304 and any answer to HEAD */
    struct fields fields;
};

/*
 * `head` is a status line and field lines, with or without the closing empty line. Anything
 * malformed or ambiguous gives a problem with status 502: a bare LF or CR, a folded line, a control
 * character, a bad name, a Content-Length that is not one number, one beside Transfer-Encoding, any
 * coding but a single `chunked`, and Transfer-Encoding on HTTP/1.0.
 */
bool response_parse(struct response *response, struct str head, bool answers_head,
                    struct problem *problem);

/* Adds "HTTP/1.1 200 OK\r\n". */
void status_line_write(struct buf *out, int status, struct str reason);
