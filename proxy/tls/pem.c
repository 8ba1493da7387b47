#include "proxy/tls/pem.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <sys/stat.h>

enum {
    FILE_MAX = 16 * 1024 * 1024
};

static const char *open_file(BIO **in, const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return strerror(errno);
    if (!S_ISREG(status.st_mode) || status.st_size > FILE_MAX)
        return "it is no regular file of up to 16 MiB";
    FILE *file = fopen(path, "re");
    if (!file)
        return strerror(errno);
    if ((*in = BIO_new_fp(file, BIO_CLOSE)))
        return NULL;
    fclose(file);
    return strerror(ENOMEM);
}

/* NOLINTNEXTLINE(readability-non-const-parameter): the type is OpenSSL's */
static int refuse_passphrase(char *passphrase, int size, int is_for_writing, void *context)
{
    (void)passphrase, (void)size, (void)is_for_writing, (void)context;
    return -1;
}

const char *pem_read(struct pem_file *file, const char *path)
{
    BIO *in = NULL;
    const char *fault = open_file(&in, path);
    *file = (struct pem_file){0};
    if (fault)
        return fault;
    STACK_OF(X509_INFO) *items = PEM_X509_INFO_read_bio(in, NULL, refuse_passphrase, NULL);
    file->certificates = sk_X509_new_null();
    for (int i = 0; file->certificates && i < sk_X509_INFO_num(items); i++) {
        X509_INFO *item = sk_X509_INFO_value(items, i);
        if (item->x509 && !X509_add_cert(file->certificates, item->x509, X509_ADD_FLAG_UP_REF))
            fault = strerror(ENOMEM);
        if (item->crl && !file->crl && X509_CRL_up_ref(item->crl))
            file->crl = item->crl;
    }
    sk_X509_INFO_pop_free(items, X509_INFO_free);
    BIO_free(in);
    ERR_clear_error();
    return sk_X509_num(file->certificates) > 0 ? fault : "it holds no valid PEM certificate";
}

const char *pem_read_key(EVP_PKEY **key, const char *path, bool may_ask_passphrase)
{
    BIO *in = NULL;
    const char *fault = open_file(&in, path);
    if (fault)
        return fault;
    *key = PEM_read_bio_PrivateKey(in, NULL, may_ask_passphrase ? NULL : refuse_passphrase, NULL);
    BIO_free(in);
    ERR_clear_error();
    if (*key)
        return NULL;
    return may_ask_passphrase ? "it holds no PEM key, or the passphrase is wrong"
                              : "it holds no PEM key without a passphrase";
}

void pem_file_free(struct pem_file *file)
{
    sk_X509_pop_free(file->certificates, X509_free);
    X509_CRL_free(file->crl);
}

static void take_text(struct buf *out, BIO *text, bool is_written)
{
    char *bytes = NULL;
    long size = is_written ? BIO_get_mem_data(text, &bytes) : 0;
    buf_add(out, (struct str){bytes, (size_t)size});
    out->failed |= !is_written;
    BIO_free(text);
}

void pem_write_certificate(struct buf *out, const X509 *certificate)
{
    BIO *text = BIO_new(BIO_s_mem());
    take_text(out, text, text && certificate && PEM_write_bio_X509(text, certificate));
}

void pem_write_crl(struct buf *out, const X509_CRL *crl)
{
    BIO *text = BIO_new(BIO_s_mem());
    take_text(out, text, text && crl && PEM_write_bio_X509_CRL(text, crl));
}

void pem_write_key(struct buf *out, const EVP_PKEY *key)
{
    BIO *text = BIO_new(BIO_s_mem());
    take_text(out, text,
              text && key && PEM_write_bio_PrivateKey(text, key, NULL, NULL, 0, NULL, NULL));
}
