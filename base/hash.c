#include "base/hash.h"

#include <sodium.h>
#include <stdatomic.h>

static unsigned char hash_key[crypto_shorthash_KEYBYTES];
static unsigned char random_key[crypto_shorthash_KEYBYTES];

__attribute__((constructor)) static void choose_keys(void)
{
    randombytes_buf(hash_key, sizeof hash_key);
    randombytes_buf(random_key, sizeof random_key);
}

static uint64_t siphash(const void *bytes, size_t size, const unsigned char *key)
{
    uint64_t hash;
    crypto_shorthash((unsigned char *)&hash, bytes, size, key);
    return hash;
}

uint64_t hash_text(struct str text)
{
    return siphash(text.ptr ? text.ptr : "", text.len, hash_key);
}

uint64_t random_number(void)
{
    static atomic_uint_fast64_t counter;
    uint64_t next = atomic_fetch_add_explicit(&counter, 1, memory_order_relaxed);
    return siphash(&next, sizeof next, random_key);
}
