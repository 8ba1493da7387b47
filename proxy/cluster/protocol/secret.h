/* The secret that the nodes share, and all that is derived from it. It is never sent or stored. */
#pragma once

#include "base/buf.h"

enum {
    SECRET_KEY_SIZE = 32,
    SECRET_NONCE_SIZE = 32,
    SECRET_ADVISED_LENGTH = 16, /* a shorter one could be guessed from a recorded connection */
};

/* A key for each purpose. Any thread may read it. */
struct secret {
    unsigned char for_ids[SECRET_KEY_SIZE];
    unsigned char for_links[SECRET_KEY_SIZE];
    unsigned char for_etcd[SECRET_KEY_SIZE];
};

void secret_derive(struct secret *secret, struct str text);

/* The number by which every node knows a key or a node's name. A client can't predict it. */
uint64_t secret_id(const struct secret *secret, struct str text);

/* The keys of one connection, made new by the random bytes that both its ends have sent. */
struct link_keys {
    unsigned char from_caller[SECRET_KEY_SIZE], from_callee[SECRET_KEY_SIZE];
};

struct link_keys secret_link_keys(const struct secret *secret,
                                  const unsigned char caller_nonce[SECRET_NONCE_SIZE],
                                  const unsigned char callee_nonce[SECRET_NONCE_SIZE]);

/*
 * For values in etcd, which only nodes may read or write. A value opens only under the `label` that
 * it was sealed with. Both add to `out`, and opening returns false for what is not genuine.
 */
void secret_seal(const struct secret *secret, struct str label, struct str text, struct buf *out);
bool secret_open(const struct secret *secret, struct str label, struct str sealed, struct buf *out);
