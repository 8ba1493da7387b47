#include "proxy/cluster/protocol/secret.h"

#include <endian.h>
#include <sodium.h>

enum {
    SEAL_NONCE_SIZE = crypto_aead_xchacha20poly1305_ietf_NPUBBYTES,
    SEAL_OVERHEAD = SEAL_NONCE_SIZE + crypto_aead_xchacha20poly1305_ietf_ABYTES,
};

static const unsigned char *bytes_of(struct str text)
{
    return (const unsigned char *)(text.ptr ? text.ptr : "");
}

void secret_derive(struct secret *secret, struct str text)
{
    unsigned char *const keys[] = {secret->for_ids, secret->for_links, secret->for_etcd};
    unsigned char root[crypto_kdf_KEYBYTES];
    /* It picks the fastest code for this processor, and what it starts with works too. */
    int unused = sodium_init();
    (void)unused;
    crypto_generichash(root, sizeof root, bytes_of(text), text.len, NULL, 0);
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        crypto_kdf_derive_from_key(keys[i], SECRET_KEY_SIZE, i, "wisecach", root);
    sodium_memzero(root, sizeof root);
}

uint64_t secret_id(const struct secret *secret, struct str text)
{
    uint64_t id;
    crypto_shorthash((unsigned char *)&id, bytes_of(text), text.len, secret->for_ids);
    return le64toh(id);
}

struct link_keys secret_link_keys(const struct secret *secret,
                                  const unsigned char caller_nonce[SECRET_NONCE_SIZE],
                                  const unsigned char callee_nonce[SECRET_NONCE_SIZE])
{
    unsigned char nonces[2 * SECRET_NONCE_SIZE];
    memcpy(nonces, caller_nonce, SECRET_NONCE_SIZE);
    memcpy(nonces + SECRET_NONCE_SIZE, callee_nonce, SECRET_NONCE_SIZE);
    struct link_keys keys;
    crypto_generichash((unsigned char *)&keys, sizeof keys, nonces, sizeof nonces,
                       secret->for_links, SECRET_KEY_SIZE);
    return keys;
}

void secret_seal(const struct secret *secret, struct str label, struct str text, struct buf *out)
{
    if (!buf_reserve(out, SEAL_OVERHEAD + text.len))
        return;
    unsigned char *nonce = (unsigned char *)out->ptr + out->len;
    randombytes_buf(nonce, SEAL_NONCE_SIZE);
    crypto_aead_xchacha20poly1305_ietf_encrypt(nonce + SEAL_NONCE_SIZE, NULL, bytes_of(text),
                                               text.len, bytes_of(label), label.len, NULL, nonce,
                                               secret->for_etcd);
    out->len += SEAL_OVERHEAD + text.len;
}

bool secret_open(const struct secret *secret, struct str label, struct str sealed, struct buf *out)
{
    if (sealed.len < SEAL_OVERHEAD || !buf_reserve(out, sealed.len))
        return false;
    const unsigned char *nonce = bytes_of(sealed);
    if (crypto_aead_xchacha20poly1305_ietf_decrypt(
            (unsigned char *)out->ptr + out->len, NULL, NULL, nonce + SEAL_NONCE_SIZE,
            sealed.len - SEAL_NONCE_SIZE, bytes_of(label), label.len, nonce, secret->for_etcd) != 0)
        return false;
    out->len += sealed.len - SEAL_OVERHEAD;
    return true;
}
