#include "proxy/tls/tickets.h"

#include <openssl/core_names.h>
#include <openssl/rand.h>
#include <openssl/ssl.h>
#include <pthread.h>
#include <string.h>

#include "base/clock.h"

enum {
    KEY_NAME_SIZE = 16,
    IV_SIZE = 16,
};

/* What OpenSSL wants to hear. */
enum {
    TICKET_FAILED = -1,
    TICKET_UNKNOWN = 0,
    TICKET_SEALED = 1,
    TICKET_OPENED_AND_DUE = 2, /* TLS 1.3 clients use each only once, so they need another */
};

struct ticket_key {
    unsigned char name[KEY_NAME_SIZE], cipher[32], mac[32];
};

static struct {
    pthread_mutex_t lock;
    struct ticket_key keys[2]; /* the current one, and the one before */
    int64_t period;            /* of the current one; 0 at first */
} ring = {.lock = PTHREAD_MUTEX_INITIALIZER};

static bool turn_ring(int64_t period)
{
    if (period == ring.period)
        return true;
    ring.keys[1] = ring.keys[0];
    size_t outdated = period == ring.period + 1 ? 1 : 2;
    if (RAND_priv_bytes((unsigned char *)ring.keys, (int)(outdated * sizeof *ring.keys)) != 1)
        return false;
    ring.period = period;
    return true;
}

/* The current key, unless `name` asks for a certain one. */
static bool find_key(struct ticket_key *key, const unsigned char *name)
{
    pthread_mutex_lock(&ring.lock);
    bool is_ready = turn_ring(clock_wall() / 1000 / SESSION_SECONDS);
    *key = ring.keys[name && memcmp(name, ring.keys[0].name, KEY_NAME_SIZE) != 0];
    pthread_mutex_unlock(&ring.lock);
    return is_ready && (!name || memcmp(name, key->name, KEY_NAME_SIZE) == 0);
}

static int set_up_ticket(SSL *ssl, unsigned char *name, unsigned char *iv, EVP_CIPHER_CTX *cipher,
                         EVP_MAC_CTX *mac, int is_sealing)
{
    (void)ssl;
    struct ticket_key key;
    OSSL_PARAM digest[] = {OSSL_PARAM_utf8_string(OSSL_MAC_PARAM_DIGEST, "SHA256", 6),
                           OSSL_PARAM_END};
    int result = TICKET_FAILED;
    if (!find_key(&key, is_sealing ? NULL : name))
        result = TICKET_UNKNOWN;
    else if ((!is_sealing || RAND_bytes(iv, IV_SIZE) == 1) &&
             EVP_CipherInit_ex(cipher, EVP_aes_256_cbc(), NULL, key.cipher, iv, is_sealing) &&
             EVP_MAC_init(mac, key.mac, sizeof key.mac, digest))
        result = is_sealing ? TICKET_SEALED : TICKET_OPENED_AND_DUE;
    if (is_sealing)
        memcpy(name, key.name, KEY_NAME_SIZE);
    OPENSSL_cleanse(&key, sizeof key);
    return result;
}

bool tickets_apply(SSL_CTX *context)
{
    SSL_CTX_set_timeout(context, SESSION_SECONDS);
    SSL_CTX_set_num_tickets(context, 1); /* each connection brings the next one's */
    return SSL_CTX_set_tlsext_ticket_key_evp_cb(context, set_up_ticket) == 1;
}
