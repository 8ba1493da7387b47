#include "proxy/tls/ca.h"

#include <inttypes.h>
#include <openssl/err.h>

#include "base/clock.h"
#include "proxy/tls/ca_files.h"
#include "proxy/tls/names.h"
#include "proxy/tls/pem.h"

static bool blame(struct buf *errors, const char *key, const char *path, const char *fault)
{
    if (!fault)
        return true;
    buf_printf(errors, "https.%s: cannot use ", key);
    buf_add_printable(errors, str_of(path), false);
    buf_printf(errors, ": %s. Correct that, or make a CA with wisecache ca init.\n", fault);
    return false;
}

/* Returns NULL, or what is wrong. `*path`, if it is asked for, leads from `first` to the root. */
static const char *verify(const struct ca *ca, X509 *first, bool minds_time, STACK_OF(X509) * *path)
{
    X509_STORE_CTX *context = X509_STORE_CTX_new();
    int error = X509_V_ERR_OUT_OF_MEM;
    if (context && X509_STORE_CTX_init(context, ca->roots, first, ca->chain)) {
        if (minds_time)
            X509_STORE_CTX_set_time(context, 0, clock_wall() / 1000);
        else
            X509_STORE_CTX_set_flags(context, X509_V_FLAG_NO_CHECK_TIME);
        bool is_valid = X509_verify_cert(context) == 1;
        if (is_valid && (!path || (*path = X509_STORE_CTX_get1_chain(context))))
            error = X509_V_OK;
        else if (X509_STORE_CTX_get_error(context) != X509_V_OK)
            error = X509_STORE_CTX_get_error(context);
    }
    X509_STORE_CTX_free(context);
    ERR_clear_error();
    return error == X509_V_OK ? NULL : X509_verify_cert_error_string(error);
}

static void write_der(struct buf *out, const X509_CRL *crl)
{
    unsigned char *bytes = NULL;
    int size = crl ? i2d_X509_CRL(crl, &bytes) : 0;
    if (size > 0)
        buf_add(out, (struct str){(const char *)bytes, (size_t)size});
    OPENSSL_free(bytes);
}

void ca_write_fingerprint(struct buf *out, const X509 *certificate)
{
    unsigned char digest[EVP_MAX_MD_SIZE];
    unsigned size = 0;
    out->failed |= !X509_digest(certificate, EVP_sha256(), digest, &size);
    for (unsigned i = 0; i < size; i++)
        buf_printf(out, "%s%02X", i > 0 ? ":" : "", digest[i]);
}

static const char *read_root(struct ca *ca, const char *path)
{
    struct pem_file file;
    const char *fault = pem_read(&file, path);
    if (!fault) {
        X509 *root = sk_X509_value(file.certificates, 0);
        pem_write_certificate(&ca->root_pem, root);
        ca_write_fingerprint(&ca->root_fingerprint, root);
        ca->roots = X509_STORE_new();
        if (!ca->roots || !X509_STORE_add_cert(ca->roots, root) || ca->root_pem.failed ||
            ca->root_fingerprint.failed)
            fault = "memory is short";
    }
    pem_file_free(&file);
    return fault;
}

static const char *find_issuer_fault(X509 *issuer)
{
    if (X509_check_ca(issuer) != 1)
        return "its first certificate is not a CA's";
    return X509_get_extended_key_usage(issuer) & XKU_SSL_SERVER ? NULL
                                                                : "it may not sign for TLS servers";
}

static const char *read_chain(struct ca *ca, const char *path)
{
    struct pem_file file;
    const char *fault = pem_read(&file, path);
    if (!fault) {
        ca->chain = file.certificates;
        file.certificates = NULL;
        ca->issuer.certificate = sk_X509_value(ca->chain, 0);
        write_der(&ca->root_crl, file.crl);
        fault = find_issuer_fault(ca->issuer.certificate);
    }
    pem_file_free(&file);
    return fault;
}

static const char *read_key(struct ca *ca, const char *path)
{
    const char *fault = pem_read_key(&ca->issuer.key, path, false);
    if (!fault && X509_check_private_key(ca->issuer.certificate, ca->issuer.key) != 1)
        fault = "it is not the key of the first certificate in https.cert_file";
    ERR_clear_error();
    return fault;
}

static const char *find_uncovered(struct ca *ca, STACK_OF(X509) * path, const struct rules *rules)
{
    struct domains *listed = NULL;
    const char *fault = rules_list_decrypted(rules, &listed);
    struct domain domain;
    for (size_t cursor = 0; domains_next(listed, &cursor, &domain);) {
        if (names_are_permitted(path, &domain) || ++ca->uncovered_count > CA_UNCOVERED_NAMED)
            continue;
        buf_add(&ca->uncovered, ca->uncovered_count > 1 ? STR(", ") : STR(""));
        domain_write(&ca->uncovered, &domain);
    }
    if (ca->uncovered_count > CA_UNCOVERED_NAMED)
        buf_printf(&ca->uncovered, " and %zu more", ca->uncovered_count - CA_UNCOVERED_NAMED);
    domains_free(listed);
    return fault;
}

/* An expired CA is no reason not to start: its hosts are tunnelled. */
static const char *examine_chain(struct ca *ca, const struct rules *rules)
{
    STACK_OF(X509) *path = NULL;
    if (verify(ca, ca->issuer.certificate, false, &path))
        return "it does not lead to the root in https.root_file";
    ca->expires = INT64_MAX;
    for (int i = 0; i < sk_X509_num(path); i++) {
        int64_t expiry = certificate_expiry(sk_X509_value(path, i));
        ca->ends_with_root = expiry <= ca->expires; /* the last is the root */
        ca->expires = ca->ends_with_root ? expiry : ca->expires;
    }
    const char *fault = find_uncovered(ca, path, rules);
    sk_X509_pop_free(path, X509_free);
    return fault;
}

static const char *prepare_signing(struct ca *ca)
{
    X509_CRL *crl = issue_crl(&ca->issuer);
    write_der(&ca->intermediate_crl, crl);
    X509_CRL_free(crl);
    ca->leaf_key = issue_key();
    bool has_digest = X509_digest(ca->issuer.certificate, EVP_sha256(), ca->issuer_digest, NULL);
    return has_digest && ca->leaf_key && ca->intermediate_crl.len > 0
               ? NULL
               : "OpenSSL can't sign with it";
}

bool ca_open(struct ca *ca, const struct config *config, struct buf *errors)
{
    struct ca_files files;
    ca_files_find(&files, config);
    *ca = (struct ca){0};
    return blame(errors, "root_file", files.root, read_root(ca, files.root)) &&
           blame(errors, "cert_file", files.cert, read_chain(ca, files.cert)) &&
           blame(errors, "cert_file", files.cert, examine_chain(ca, config->rules)) &&
           blame(errors, "key_file", files.key, read_key(ca, files.key)) &&
           blame(errors, "key_file", files.key, prepare_signing(ca));
}

void ca_close(struct ca *ca)
{
    EVP_PKEY_free(ca->issuer.key);
    sk_X509_pop_free(ca->chain, X509_free);
    EVP_PKEY_free(ca->leaf_key);
    buf_free(&ca->root_pem);
    buf_free(&ca->root_fingerprint);
    buf_free(&ca->root_crl);
    buf_free(&ca->intermediate_crl);
    buf_free(&ca->uncovered);
    X509_STORE_free(ca->roots);
}

X509 *ca_issue_leaf(const struct ca *ca, struct str host, struct str proxy)
{
    X509 *issued = issue_leaf(&ca->issuer, ca->leaf_key, host, proxy);
    X509 *leaf = issued ? X509_dup(issued) : NULL; /* a parsed one is not encoded at each use */
    X509_free(issued);
    if (leaf && !verify(ca, leaf, true, NULL))
        return leaf;
    X509_free(leaf);
    ERR_clear_error();
    return NULL;
}

uint64_t ca_seconds_left(const struct ca *ca)
{
    int64_t left = ca->expires - clock_wall() / 1000;
    return left > 0 ? (uint64_t)left : 0;
}

bool ca_write_warnings(struct buf *out, const struct ca *ca)
{
    static const char renew[] = "Run wisecache ca renew, and reload.";
    const char *remedy =
        ca->ends_with_root ? "Make a new root, and have the clients trust it." : renew;
    uint64_t left = ca_seconds_left(ca);
    if (ca->uncovered_count > 0)
        buf_printf(out,
                   "The list of hosts has outgrown the CA's intermediate, so these are tunnelled: "
                   "%.*s. %s\n",
                   STR_ARGS(buf_str(&ca->uncovered)), renew);
    uint64_t days = (left + SECONDS_PER_DAY - 1) / SECONDS_PER_DAY;
    if (left == 0)
        buf_printf(out, "The CA has expired, so all hosts are tunnelled. %s\n", remedy);
    else if (days <= CA_WARNING_DAYS)
        buf_printf(out, "The CA expires within %" PRIu64 " day%s. %s\n", days, days == 1 ? "" : "s",
                   remedy);
    return ca->uncovered_count == 0 && left > 0;
}
