/* Messages for tests, made from their field lines. */
#pragma once

#include <stdio.h>
#include <stdlib.h>

#include "proxy/http/request.h"
#include "proxy/http/response.h"
#include "tests/unit/base/check.h"

#define NOW_TEXT "Sun, 06 Nov 1994 08:49:37 GMT"
#define SECOND_AGO "Sun, 06 Nov 1994 08:49:36 GMT"
#define HOUR_AGO "Sun, 06 Nov 1994 07:49:37 GMT"
#define HOUR_AHEAD "Sun, 06 Nov 1994 09:49:37 GMT"
#define NOW INT64_C(784111777)
#define NOW_MS (NOW * 1000)

/* `lines` lacks its last CRLF. The result lasts until four more have been made. */
static inline const struct response *reply_with(int status, const char *lines)
{
    static struct {
        struct response response;
        char text[4096];
    } slots[4];
    static size_t made;
    size_t slot = made++ % COUNT_OF(slots);
    snprintf(slots[slot].text, sizeof slots[slot].text, "HTTP/1.1 %d Reason\r\n%s\r\n", status,
             lines);
    struct problem problem;
    if (!response_parse(&slots[slot].response, str_of(slots[slot].text), false, &problem))
        fail_msg("[%s]: %s", lines, problem.cause);
    return &slots[slot].response;
}

static inline const struct fields *fields_with(const char *lines)
{
    return &reply_with(200, lines)->fields;
}

/* The caller releases it. */
static inline struct request *request_with(const char *method, const char *lines)
{
    char text[4096];
    snprintf(text, sizeof text, "%s http://a/ HTTP/1.1\r\nHost: a\r\n%s\r\n\r\n", method, lines);
    struct problem problem;
    struct request *request = request_from_text(str_of(text), &problem);
    if (!request) {
        fail_msg("[%s]: %s", text, problem.cause);
        abort();
    }
    return request;
}
