#include "proxy/tls/trust.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdatomic.h>

#include "proxy/tls/pem.h"

struct trust {
    atomic_uint references;
    X509_STORE *roots;
    struct pem_file intermediates;
};

static bool load_roots(struct trust *trust, const char *ca_file, struct buf *errors)
{
    X509_STORE *store = trust->roots = X509_STORE_new();
    if (store && (ca_file ? X509_STORE_load_file(store, ca_file)
                          : X509_STORE_set_default_paths(store)) == 1) {
        /* A listed intermediate is trusted as a root is. */
        X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN);
        return true;
    }
    const char *cause = ERR_reason_error_string(ERR_peek_error());
    buf_printf(errors, "cannot read PEM certificates from %s: %s. Check origin.ca_file.\n",
               ca_file ? ca_file : "the system's store", cause ? cause : "it can't be read");
    ERR_clear_error();
    return false;
}

static bool load_intermediates(struct trust *trust, const char *path, struct buf *errors)
{
    const char *fault = path ? pem_read(&trust->intermediates, path) : NULL;
    if (fault)
        buf_printf(errors, "cannot use %s: %s. Check origin.intermediates_file.\n", path, fault);
    return !fault;
}

struct trust *trust_load(const struct config *config, struct buf *errors)
{
    struct trust *trust = calloc(1, sizeof *trust);
    if (!trust) {
        buf_add(errors, STR("out of memory\n"));
        return NULL;
    }
    trust->references = 1;
    if (load_roots(trust, config->origin.ca_file, errors) &&
        load_intermediates(trust, config->origin.intermediates_file, errors))
        return trust;
    trust_release(trust);
    return NULL;
}

struct trust *trust_hold(struct trust *trust)
{
    trust->references++;
    return trust;
}

void trust_release(struct trust *trust)
{
    if (!trust || atomic_fetch_sub(&trust->references, 1) > 1)
        return;
    X509_STORE_free(trust->roots);
    pem_file_free(&trust->intermediates);
    free(trust);
}

/* As if the origin had sent them too. */
static int verify_with_intermediates(X509_STORE_CTX *context, void *intermediates)
{
    STACK_OF(X509) *sent = X509_STORE_CTX_get0_untrusted(context), *all = sk_X509_dup(sent);
    int verdict = 0;
    if (all && X509_add_certs(all, intermediates, 0)) {
        X509_STORE_CTX_set0_untrusted(context, all);
        verdict = X509_verify_cert(context);
        X509_STORE_CTX_set0_untrusted(context, sent);
    } else {
        X509_STORE_CTX_set_error(context, X509_V_ERR_OUT_OF_MEM);
    }
    sk_X509_free(all);
    return verdict;
}

bool trust_apply(struct trust *trust, SSL_CTX *context)
{
    if (trust->intermediates.certificates)
        SSL_CTX_set_cert_verify_callback(context, verify_with_intermediates,
                                         trust->intermediates.certificates);
    return SSL_CTX_set1_verify_cert_store(context, trust->roots) == 1;
}
