/*
 * NTLM and Negotiate log a connection in, not a request. So a client's connection that uses them
 * keeps one connection to that site to itself, and its requests there pass the cache by.
 */
#pragma once

#include "proxy/http/request.h"

/* Part of a client's connection. Zeroed at first. */
struct binding {
    uint64_t site;           /* a hash of the one that it last logged in to */
    struct connection *idle; /* between its requests */
};

/* Whether a reply's challenges name such a scheme. */
bool binding_is_offered(const struct fields *reply);

/* Returns the binding if the request logs in or goes where the client has done so, or else NULL. */
struct binding *binding_for(struct binding *binding, const struct request *request);

void binding_end(struct binding *binding);
