/* Certificates and keys in PEM files. */
#pragma once

#include <openssl/x509.h>

#include "base/buf.h"

/* A zeroed one is empty. */
struct pem_file {
    STACK_OF(X509) * certificates; /* at least one */
    X509_CRL *crl;                 /* the first revocation list, or NULL */
};

/* Both return NULL, or what is wrong. pem_file_free is due whatever this returns. */
const char *pem_read(struct pem_file *file, const char *path);
const char *pem_read_key(EVP_PKEY **key, const char *path, bool may_ask_passphrase);

void pem_file_free(struct pem_file *file);

void pem_write_certificate(struct buf *out, const X509 *certificate);
void pem_write_crl(struct buf *out, const X509_CRL *crl);
void pem_write_key(struct buf *out, const EVP_PKEY *key);
