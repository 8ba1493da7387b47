#include "proxy/tls/issue.h"

#include <inttypes.h>

#include "base/address.h"
#include "base/clock.h"
#include "base/hash.h"
#include "proxy/tls/names.h"

enum {
    BACKDATED_DAYS = 2, /* for clients whose clocks are behind */
    SERIAL_BITS = 127,  /* random, so that no two nodes or starts repeat one; never negative */
    COMMON_NAME_MAX = 64,
};

EVP_PKEY *issue_key(void)
{
    return EVP_EC_gen("P-256");
}

int64_t certificate_expiry(const X509 *certificate)
{
    struct tm time;
    return ASN1_TIME_to_tm(X509_get0_notAfter(certificate), &time) ? timegm(&time) : 0;
}

static bool set_days_ahead(ASN1_TIME *time, int days)
{
    return ASN1_TIME_adj(time, clock_wall() / 1000, days, 0) != NULL;
}

static bool set_serial(X509 *certificate)
{
    BIGNUM *serial = BN_new();
    bool is_set = serial && BN_rand(serial, SERIAL_BITS, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY) &&
                  BN_to_ASN1_INTEGER(serial, X509_get_serialNumber(certificate));
    BN_free(serial);
    return is_set;
}

static bool add_to_subject(X509 *certificate, int field, struct str text)
{
    return X509_NAME_add_entry_by_NID(X509_get_subject_name(certificate), field, MBSTRING_ASC,
                                      (const unsigned char *)text.ptr, (int)text.len, -1, 0);
}

/* `value` is as in openssl.cnf. */
static bool add_extension(X509 *certificate, int nid, const char *value)
{
    X509V3_CTX context;
    X509V3_set_ctx(&context, NULL, certificate, NULL, NULL, 0);
    X509_EXTENSION *extension = X509V3_EXT_nconf_nid(NULL, &context, nid, value);
    bool is_added = extension && X509_add_ext(certificate, extension, -1);
    X509_EXTENSION_free(extension);
    return is_added;
}

static bool fill_basics(X509 *certificate, EVP_PKEY *key, int days)
{
    return certificate && key && X509_set_version(certificate, X509_VERSION_3) &&
           set_serial(certificate) && X509_set_pubkey(certificate, key) &&
           set_days_ahead(X509_getm_notBefore(certificate), -BACKDATED_DAYS) &&
           set_days_ahead(X509_getm_notAfter(certificate), days) &&
           add_to_subject(certificate, NID_organizationName, STR("wisecache")) &&
           add_extension(certificate, NID_subject_key_identifier, "hash");
}

/* Clients find an issuer by its name, so no two share one. */
static bool fill_as_ca(X509 *certificate, const char *role, const char *basic_constraints)
{
    char name[COMMON_NAME_MAX];
    snprintf(name, sizeof name, "wisecache %s %08" PRIx32, role, (uint32_t)random_number());
    return add_to_subject(certificate, NID_commonName, str_of(name)) &&
           add_extension(certificate, NID_basic_constraints, basic_constraints) &&
           add_extension(certificate, NID_key_usage, "critical, keyCertSign, cRLSign");
}

/* It is copied, since an imported CA may have derived it in any way. Its keyid may be NULL. */
static AUTHORITY_KEYID identifier_of(const struct issuer *issuer)
{
    return (AUTHORITY_KEYID){
        .keyid = (ASN1_OCTET_STRING *)X509_get0_subject_key_id(issuer->certificate)};
}

static bool signs_lists(const struct issuer *issuer)
{
    return X509_get_key_usage(issuer->certificate) & KU_CRL_SIGN;
}

/* Windows insists on a list, and keeps it by its URL. So that names the issuer. */
static bool add_crl_url(X509 *certificate, const struct issuer *issuer, struct str proxy,
                        const char *path)
{
    if (!signs_lists(issuer) || proxy.len == 0)
        return true;
    struct buf value = {0};
    buf_printf(&value, "URI:http://%.*s%s?%08lx", STR_ARGS(proxy), path,
               X509_subject_name_hash(issuer->certificate));
    bool is_added = buf_terminated(&value) &&
                    add_extension(certificate, NID_crl_distribution_points, value.ptr);
    buf_free(&value);
    return is_added;
}

static bool link_to_issuer(X509 *certificate, const struct issuer *issuer)
{
    AUTHORITY_KEYID identifier = identifier_of(issuer);
    bool outlives = certificate_expiry(certificate) > certificate_expiry(issuer->certificate);
    return (!outlives ||
            X509_set1_notAfter(certificate, X509_get0_notAfter(issuer->certificate))) &&
           (!identifier.keyid || X509_add1_ext_i2d(certificate, NID_authority_key_identifier,
                                                   &identifier, false, 0) == 1);
}

static X509 *sign(X509 *certificate, const struct issuer *issuer, bool is_filled)
{
    if (is_filled &&
        X509_set_issuer_name(certificate, X509_get_subject_name(issuer->certificate)) &&
        X509_sign(certificate, issuer->key, NULL) > 0)
        return certificate;
    X509_free(certificate);
    return NULL;
}

X509 *issue_root(EVP_PKEY *key)
{
    X509 *root = X509_new();
    return sign(root, &(struct issuer){root, key},
                fill_basics(root, key, ROOT_DAYS) &&
                    fill_as_ca(root, "root", "critical, CA:true, pathlen:1"));
}

X509 *issue_intermediate(const struct issuer *root, EVP_PKEY *key, NAME_CONSTRAINTS *constraints,
                         struct str proxy)
{
    X509 *ca = X509_new();
    return sign(ca, root,
                fill_basics(ca, key, INTERMEDIATE_DAYS) && link_to_issuer(ca, root) &&
                    fill_as_ca(ca, "intermediate", "critical, CA:true, pathlen:0") &&
                    add_extension(ca, NID_ext_key_usage, "serverAuth") &&
                    X509_add1_ext_i2d(ca, NID_name_constraints, constraints, true, 0) == 1 &&
                    add_crl_url(ca, root, proxy, ROOT_CRL_PATH));
}

/* An address there would be taken for a name, and held against the name constraints. */
static bool add_common_name(X509 *leaf, struct str host)
{
    return host.len > COMMON_NAME_MAX || address_parse(&(struct address){0}, host, 0) ||
           add_to_subject(leaf, NID_commonName, host);
}

X509 *issue_leaf(const struct issuer *issuer, EVP_PKEY *key, struct str host, struct str proxy)
{
    X509 *leaf = X509_new();
    return sign(leaf, issuer,
                fill_basics(leaf, key, LEAF_DAYS) && link_to_issuer(leaf, issuer) &&
                    add_common_name(leaf, host) && names_add_host(leaf, host) &&
                    add_extension(leaf, NID_basic_constraints, "critical, CA:false") &&
                    add_extension(leaf, NID_key_usage, "critical, digitalSignature") &&
                    add_extension(leaf, NID_ext_key_usage, "serverAuth") &&
                    add_crl_url(leaf, issuer, proxy, INTERMEDIATE_CRL_PATH));
}

X509_CRL *issue_crl(const struct issuer *issuer)
{
    AUTHORITY_KEYID identifier = identifier_of(issuer);
    X509_CRL *crl = X509_CRL_new();
    ASN1_TIME *start = ASN1_TIME_new();
    ASN1_INTEGER *number = ASN1_INTEGER_new();
    bool is_made = crl && start && number && set_days_ahead(start, -BACKDATED_DAYS) &&
                   ASN1_INTEGER_set_int64(number, clock_wall()) &&
                   X509_CRL_set_version(crl, X509_CRL_VERSION_2) &&
                   X509_CRL_set_issuer_name(crl, X509_get_subject_name(issuer->certificate)) &&
                   X509_CRL_set1_lastUpdate(crl, start) &&
                   X509_CRL_set1_nextUpdate(crl, X509_get0_notAfter(issuer->certificate)) &&
                   X509_CRL_add1_ext_i2d(crl, NID_crl_number, number, false, 0) == 1 &&
                   (!identifier.keyid || X509_CRL_add1_ext_i2d(crl, NID_authority_key_identifier,
                                                               &identifier, false, 0) == 1) &&
                   X509_CRL_sign(crl, issuer->key, NULL) > 0;
    ASN1_TIME_free(start);
    ASN1_INTEGER_free(number);
    if (is_made)
        return crl;
    X509_CRL_free(crl);
    return NULL;
}
