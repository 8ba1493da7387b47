#include "proxy/cache/fill/verifier.h"

#include <openssl/evp.h>
#include <sodium.h>
#include <stdalign.h>

/* OpenSSL uses the processor's SHA instructions, but its BLAKE2b has no 256-bit form. */
struct verifier {
    crypto_generichash_blake2b_state blake2b;
    EVP_MD_CTX *sha; /* NULL for BLAKE2b */
    struct digest expected;
    bool has_failed;
};

static bool start(struct verifier *verifier, enum digest_kind kind)
{
    if (kind == DIGEST_BLAKE2B_256)
        return crypto_generichash_blake2b_init(&verifier->blake2b, NULL, 0, digest_size(kind)) == 0;
    verifier->sha = EVP_MD_CTX_new();
    return verifier->sha &&
           EVP_DigestInit(verifier->sha, kind == DIGEST_SHA256 ? EVP_sha256() : EVP_sha512());
}

struct verifier *verifier_new(const struct digest *expected)
{
    struct verifier *verifier = aligned_alloc(alignof(struct verifier), sizeof *verifier);
    if (!verifier)
        return NULL;
    *verifier = (struct verifier){.expected = *expected};
    if (start(verifier, expected->kind))
        return verifier;
    verifier_free(verifier);
    return NULL;
}

void verifier_free(struct verifier *verifier)
{
    if (verifier)
        EVP_MD_CTX_free(verifier->sha);
    free(verifier);
}

void verifier_add(struct verifier *verifier, struct str bytes)
{
    if (verifier->sha)
        verifier->has_failed |= !EVP_DigestUpdate(verifier->sha, bytes.ptr, bytes.len);
    else
        crypto_generichash_blake2b_update(&verifier->blake2b, (const uint8_t *)bytes.ptr,
                                          bytes.len);
}

bool verifier_agrees(struct verifier *verifier)
{
    uint8_t found[DIGEST_SIZE_MAX] = {0};
    size_t size = digest_size(verifier->expected.kind);
    if (verifier->sha)
        verifier->has_failed |= !EVP_DigestFinal(verifier->sha, found, NULL);
    else
        crypto_generichash_blake2b_final(&verifier->blake2b, found, size);
    return !verifier->has_failed && memcmp(found, verifier->expected.bytes, size) == 0;
}
