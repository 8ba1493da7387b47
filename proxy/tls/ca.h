/* The certificate authority, as the server has it: all but the root's key. It never changes. */
#pragma once

#include <openssl/sha.h>

#include "proxy/config/config.h"
#include "proxy/tls/issue.h"

enum {
    CA_WARNING_DAYS = 30,
    CA_UNCOVERED_NAMED = 10,
};

struct ca {
    struct issuer issuer;
    unsigned char issuer_digest[SHA256_DIGEST_LENGTH];
    STACK_OF(X509) * chain; /* what follows a leaf in a handshake: the issuer first, and no root */
    EVP_PKEY *leaf_key;     /* all leaves share it, so that none waits for a key */
    int64_t expires;        /* in seconds since 1970: the first of the chain or the root to do so */
    bool ends_with_root;

    struct buf root_pem, root_fingerprint;
    struct buf root_crl, intermediate_crl; /* in DER; the first is empty if it is not ours */

    /* The listed hosts that its name constraints leave out, and the first of them by name. */
    size_t uncovered_count;
    struct buf uncovered;

    X509_STORE *roots; /* private */
};

/* Reads and checks the files. On failure it adds a line. ca_close is due whatever this returns. */
bool ca_open(struct ca *ca, const struct config *config, struct buf *errors);
void ca_close(struct ca *ca);

/* Returns NULL unless clients that trust the root would accept the leaf. Not for a loop. */
X509 *ca_issue_leaf(const struct ca *ca, struct str host, struct str proxy);

uint64_t ca_seconds_left(const struct ca *ca);

/* Adds a line for each thing that calls for a new intermediate. Returns whether none is overdue. */
bool ca_write_warnings(struct buf *out, const struct ca *ca);

/* Adds the SHA-256 digest as browsers show it. */
void ca_write_fingerprint(struct buf *out, const X509 *certificate);
