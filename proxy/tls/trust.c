#include "proxy/tls/trust.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

/* A trust is OpenSSL's store under another name. */
static X509_STORE *store_of(struct trust *trust)
{
    return (X509_STORE *)trust;
}

struct trust *trust_load(const char *ca_file, struct buf *errors)
{
    X509_STORE *store = X509_STORE_new();
    if (store && (ca_file ? X509_STORE_load_file(store, ca_file)
                          : X509_STORE_set_default_paths(store)) == 1) {
        /* A listed intermediate is trusted as a root is. */
        X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN);
        return (struct trust *)store;
    }
    const char *cause = ERR_reason_error_string(ERR_peek_error());
    buf_printf(errors, "cannot read PEM certificates from %s: %s. Check origin.ca_file.\n",
               ca_file ? ca_file : "the system's store", cause ? cause : "it can't be read");
    ERR_clear_error();
    X509_STORE_free(store);
    return NULL;
}

struct trust *trust_hold(struct trust *trust)
{
    X509_STORE_up_ref(store_of(trust));
    return trust;
}

void trust_release(struct trust *trust)
{
    X509_STORE_free(store_of(trust));
}

bool trust_apply(struct trust *trust, SSL_CTX *context)
{
    return SSL_CTX_set1_verify_cert_store(context, store_of(trust)) == 1;
}
