/*
 * One request to the plain mirror. It becomes an ordinary request for the origin's https:// URL,
 * which the cache can't tell from any other. The reply is changed only on its way to the client.
 */
#pragma once

#include "proxy/cache/exchange/exchange.h"
#include "proxy/client/own_answer.h"

struct mirroring;

bool mirroring_is_asked(const struct client *client, const struct request *request);

/*
 * `has_proxy_login` says that Authorization was for the proxy, and must go no further. What the
 * requester borrows must outlive it. Returns NULL if memory is short.
 */
struct mirroring *mirroring_start(struct client *client, struct request *asked,
                                  const struct requester *requester, enum clearance clearance,
                                  bool has_proxy_login);
void mirroring_free(struct mirroring *mirroring); /* accepts NULL */

/*
 * When it is done, `*request` is the caller's to serve. If that is NULL, the mirror has filled in
 * `answer` instead.
 */
enum progress mirroring_translate(struct mirroring *mirroring, struct request **request,
                                  struct own_answer *answer, struct problem *problem);

/* These two take the place of the exchange's own. If memory is short, `out` has failed. */
struct reply mirroring_write_head(struct mirroring *mirroring, struct exchange *exchange,
                                  struct buf *out);
enum exchange_step mirroring_next(struct mirroring *mirroring, struct exchange *exchange,
                                  struct piece *piece);

/* By how many bytes the body has grown so far. */
uint64_t mirroring_growth(const struct mirroring *mirroring);
