/* Makes keys, certificates and revocation lists. Each returns NULL on failure. None is for a loop.
 */
#pragma once

#include <openssl/x509v3.h>

#include "base/buf.h"

enum {
    ROOT_DAYS = 3650,
    INTERMEDIATE_DAYS = 365,
    LEAF_DAYS = 30,
    SECONDS_PER_DAY = 24 * 60 * 60,
};

/* Where the proxy serves the lists that the root and the intermediate have signed. */
#define ROOT_CRL_PATH "/ca-root.crl"
#define INTERMEDIATE_CRL_PATH "/ca-intermediate.crl"

struct issuer {
    X509 *certificate;
    EVP_PKEY *key;
};

EVP_PKEY *issue_key(void);

X509 *issue_root(EVP_PKEY *key);

/* `proxy` is the "host:port" at which clients get the issuer's revocation list, or empty. */
X509 *issue_intermediate(const struct issuer *root, EVP_PKEY *key, NAME_CONSTRAINTS *constraints,
                         struct str proxy);
X509 *issue_leaf(const struct issuer *issuer, EVP_PKEY *key, struct str host, struct str proxy);

/* An empty list, which lasts as long as its issuer. */
X509_CRL *issue_crl(const struct issuer *issuer);

/* In seconds since 1970. */
int64_t certificate_expiry(const X509 *certificate);
