#include "proxy/tls/terminator.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sodium.h>

#include "base/clock.h"
#include "proxy/log/counters.h"
#include "proxy/tls/leaves.h"
#include "proxy/tls/tickets.h"

enum {
    SESSIONS_MAX = 4096 /* of TLS 1.2 clients that take no ticket */
};

struct terminator {
    atomic_uint references;
    struct ca ca;
    struct leaves leaves;
    SSL_CTX *context;
};

struct leaf_order {
    uv_work_t work;
    struct terminator *terminator;
    struct task *waiter; /* NULL once it has been given up */
    bool is_signing;
    X509 *leaf;
    struct str key, host, proxy; /* the first is the others, with a space between them */
    char text[];
};

static int choose_protocol(SSL *ssl, const unsigned char **chosen, unsigned char *chosen_size,
                           const unsigned char *offer, unsigned offer_size, void *context)
{
    static const unsigned char ours[] = "\x08http/1.1\x08http/1.0";
    (void)ssl, (void)context;
    return SSL_select_next_proto((unsigned char **)chosen, chosen_size, ours, sizeof ours - 1,
                                 offer, offer_size) == OPENSSL_NPN_NEGOTIATED
               ? SSL_TLSEXT_ERR_OK
               : SSL_TLSEXT_ERR_ALERT_FATAL;
}

/* AES-128 costs the least, but a client that puts ChaCha first has no hardware for AES. */
static SSL_CTX *context_new(void)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    if (!context || !tickets_apply(context) ||
        !SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION) ||
        !SSL_CTX_set_cipher_list(context, "ECDHE+AES128+AESGCM:ECDHE+AESGCM:ECDHE+CHACHA20") ||
        !SSL_CTX_set_ciphersuites(context, "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:"
                                           "TLS_CHACHA20_POLY1305_SHA256")) {
        SSL_CTX_free(context);
        return NULL;
    }
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_CIPHER_SERVER_PREFERENCE |
                                     SSL_OP_PRIORITIZE_CHACHA);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_read_ahead(context, true);
    SSL_CTX_set_alpn_select_cb(context, choose_protocol, NULL);
    SSL_CTX_sess_set_cache_size(context, SESSIONS_MAX);
    return context;
}

struct terminator *terminator_load(const struct config *config, struct buf *errors)
{
    struct terminator *terminator = calloc(1, sizeof *terminator);
    if (terminator) {
        terminator->references = 1;
        leaves_init(&terminator->leaves, config->https.max_certificates);
        terminator->context = context_new();
    }
    if (!terminator || !terminator->context)
        buf_add(errors, STR("cannot set TLS up. Check OpenSSL's configuration.\n"));
    else if (ca_open(&terminator->ca, config, errors))
        return terminator;
    terminator_release(terminator);
    return NULL;
}

void terminator_release(struct terminator *terminator)
{
    if (!terminator || atomic_fetch_sub(&terminator->references, 1) > 1)
        return;
    SSL_CTX_free(terminator->context);
    leaves_destroy(&terminator->leaves);
    ca_close(&terminator->ca);
    free(terminator);
}

const struct ca *terminator_ca(const struct terminator *terminator)
{
    return terminator ? &terminator->ca : NULL;
}

/* Orders */

static bool find_leaf(struct leaf_order *order)
{
    return leaves_find(&order->terminator->leaves, order->key, clock_wall() / 1000, &order->leaf);
}

static void sign_on_pool(uv_work_t *work)
{
    struct leaf_order *order = CONTAINER_OF(work, struct leaf_order, work);
    if (find_leaf(order)) /* for another connection, while this one waited */
        return;
    order->leaf = ca_issue_leaf(&order->terminator->ca, order->host, order->proxy);
    leaves_add(&order->terminator->leaves, order->key, clock_wall() / 1000, order->leaf);
    counter_add(COUNTER_HTTPS_ISSUED, order->leaf != NULL);
}

static void on_signed(uv_work_t *work, int status)
{
    (void)status; /* only an order that has been given up is cancelled */
    struct leaf_order *order = CONTAINER_OF(work, struct leaf_order, work);
    order->is_signing = false;
    if (order->waiter)
        task_post(order->waiter);
    else
        leaf_order_free(order);
}

struct leaf_order *leaf_order_start(struct terminator *terminator, struct str host,
                                    struct str proxy, struct task *waiter)
{
    size_t size = host.len + 1 + proxy.len;
    struct leaf_order *order = malloc(sizeof *order + size);
    if (!order)
        return NULL;
    terminator->references++;
    *order = (struct leaf_order){.terminator = terminator, .waiter = waiter};
    char *cursor = order->text;
    order->key = (struct str){cursor, size};
    order->host = str_place(&cursor, host);
    str_place(&cursor, STR(" "));
    order->proxy = str_place(&cursor, proxy);
    order->is_signing = !find_leaf(order);
    if (order->is_signing)
        uv_queue_work(&waiter->loop->uv, &order->work, sign_on_pool, on_signed);
    return order;
}

/* A session is resumed only for the host and the intermediate that it was made with. */
static bool bind_sessions(SSL *ssl, const struct ca *ca, struct str host)
{
    unsigned char digest[SSL_MAX_SID_CTX_LENGTH];
    crypto_generichash(digest, sizeof digest, (const unsigned char *)host.ptr, host.len,
                       ca->issuer_digest, sizeof ca->issuer_digest);
    return SSL_set_session_id_context(ssl, digest, sizeof digest);
}

enum progress leaf_order_collect(struct leaf_order *order, SSL **ssl)
{
    if (order->is_signing)
        return PROGRESS_WAITING;
    const struct ca *ca = &order->terminator->ca;
    *ssl = order->leaf ? SSL_new(order->terminator->context) : NULL;
    if (*ssl && SSL_use_cert_and_key(*ssl, order->leaf, ca->leaf_key, ca->chain, true) == 1 &&
        bind_sessions(*ssl, ca, order->host))
        return PROGRESS_DONE;
    SSL_free(*ssl);
    ERR_clear_error();
    return PROGRESS_FAILED;
}

void leaf_order_free(struct leaf_order *order)
{
    if (!order)
        return;
    if (order->is_signing) {
        order->waiter = NULL;
        uv_cancel((uv_req_t *)&order->work);
        return;
    }
    X509_free(order->leaf);
    terminator_release(order->terminator);
    free(order);
}
