/* The first pass over a request: finding the end of its head as it arrives. Only for request.c. */
#pragma once

#include "proxy/http/request.h"

/*
 * Refuses, without waiting for more, whatever shows that the head's end may never come. The outcome
 * does not depend on how the input was split. On PARSE_DONE the head runs from `start` to
 * `scanned`; its request line is a token, a target and HTTP/1.0 or HTTP/1.1; and no line starts
 * with a colon.
 */
enum parse_result request_scan_head(struct request_scan *scan, struct str input,
                                    struct problem *problem);

struct request_line {
    struct str method, target, version;
};

/* The target is all between the first word and the last, so it may hold spaces. */
struct request_line request_line_split(struct str text);
