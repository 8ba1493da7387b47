/* Reads a reply head that response_parse has refused, as browsers would. For the reader only. */
#pragma once

#include "proxy/http/repair.h"
#include "proxy/http/response.h"

/*
 * `head` starts with "HTTP" or "ICY" in any case, may lack its end, and is overwritten.
 * `response->fields` must be empty. On success the response is as clean as response_parse's, but
 * for a Transfer-Encoding that names the body's compression and is to be passed on. What was done
 * is added to `*repairs`.
 */
bool response_repair(struct response *response, struct buf *head, bool answers_head,
                     repair_set *repairs, struct problem *problem);
