/* A request of the proxy's own, made from a client's. */
#pragma once

#include "proxy/http/request.h"

/*
 * A request without a body for `url`, with those of the model's end-to-end fields that `keeps`
 * accepts, or all if that is NULL. Returns NULL and fills `problem` on failure.
 */
struct request *request_restate(const struct request *model, struct str method,
                                const struct url *url, bool (*keeps)(const struct field *field),
                                struct problem *problem);

/*
 * The same request with `value` in place of all lines of a field that has no id, or without the
 * field if `value` is empty. It borrows `name`. Returns NULL if memory is short.
 */
struct request *request_with_field(struct request *model, struct str name, struct str value);
