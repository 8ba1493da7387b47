/* An index's body on its way to a client: decompressed, and with its links changed. */
#pragma once

#include "proxy/cache/exchange/exchange.h"
#include "proxy/client/mirror/link.h"
#include "proxy/client/mirror/scanner.h"

struct rewriter;

/* `names` are as for a scanner. It undoes gzip and deflate. Returns NULL if memory is short. */
struct rewriter *rewriter_new(enum link_syntax syntax, const char *const *names,
                              bool is_compressed);
void rewriter_free(struct rewriter *rewriter); /* accepts NULL */

/*
 * Takes the place of exchange_next after the head. Its memory does not grow with the body. Now and
 * then it posts `consumer` and waits, so that the loop's other clients get their turn.
 */
enum exchange_step rewriter_next(struct rewriter *rewriter, struct exchange *exchange,
                                 const struct link_context *context, struct task *consumer,
                                 struct piece *piece);

/* How many more bytes it has given out than taken, or 0. */
uint64_t rewriter_growth(const struct rewriter *rewriter);
