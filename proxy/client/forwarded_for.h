/* Tells origins of the client's address, or keeps it from them. */
#pragma once

#include "proxy/config/config.h"
#include "proxy/http/request.h"

/* The request with X-Forwarded-For as the mode wants it, or NULL if memory is short. */
struct request *forwarded_for_apply(enum forwarded_for mode, struct request *request,
                                    const struct address *client);
