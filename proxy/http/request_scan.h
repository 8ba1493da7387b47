/* The first pass over a request: finding the end of its head as it arrives. Only for request.c. */
#pragma once

#include "proxy/http/request.h"

/*
 * Fails at the first byte that no later byte could redeem, so the outcome does not depend on how
 * the input was split. On PARSE_DONE the head runs from `start` to `scanned`, the CR of its request
 * line is at `line_end`, every line ends in CRLF, and none is folded or starts with a colon.
 */
enum parse_result request_scan_head(struct request_scan *scan, struct str input,
                                    struct problem *problem);

/* Sets the problem and returns false. */
bool request_refuse_long_target(struct problem *problem);
