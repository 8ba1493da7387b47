/*
 * The redirects that one fetch follows, so that its last reply can stand for the first URL's.
 * Credentials stay with their origin. A redirect that the proxy can't follow as well as its client
 * could is left to the client.
 */
#pragma once

#include "proxy/http/response.h"
#include "proxy/origin/forward.h"

struct redirects;

struct redirects *redirects_new(void);            /* NULL if memory is short */
void redirects_free(struct redirects *redirects); /* accepts NULL */

enum redirect_step {
    REDIRECT_DONE,  /* the reply is the last; it borrows from the redirects */
    REDIRECT_AGAIN, /* the origin request, which holds its request, is now the next to send */
    REDIRECT_FAILED,
};

/* Takes the head of each reply to an origin request that follows redirects. */
enum redirect_step redirects_take(struct redirects *redirects, const struct config *config,
                                  struct origin_request *origin_request, struct response *response,
                                  struct problem *problem);
