#include "proxy/client/sni_relay.h"

#include <openssl/ssl.h>

#include "base/hash.h"
#include "base/table.h"
#include "proxy/tls/hello.h"

struct sni_relay {
    struct table_node node;
    bool is_under_way;
    char random[HELLO_RANDOM_SIZE];
};

/*
 * There is no Via to show a loop. But a hello that comes back, by whichever addresses and other
 * relays, still has its random bytes.
 */
static struct {
    pthread_mutex_t lock;
    struct table by_random;
} under_way = {.lock = PTHREAD_MUTEX_INITIALIZER};

static struct request *connect_to(const char *host, struct problem *problem)
{
    char head[2 * HELLO_NAME_MAX + 64];
    snprintf(head, sizeof head, "CONNECT %s:443 HTTP/1.1\r\nHost: %s:443\r\n\r\n", host, host);
    return request_from_text(str_of(head), problem);
}

static bool begin(struct client *client, const struct hello *hello, struct problem *problem)
{
    if (hello->name[0] == '\0')
        return problem_set(problem, 400, "The ClientHello names no host.");
    struct sni_relay *relay = client->sni_relay = calloc(1, sizeof *relay);
    if (!relay)
        return problem_out_of_memory(problem);
    relay->node.key =
        str_place(&(char *){relay->random}, (struct str){hello->random, sizeof hello->random});
    relay->node.hash = hash_text(relay->node.key);
    return true;
}

enum parse_result sni_relay_read(struct client *client, struct request **connect,
                                 struct problem *problem)
{
    struct hello hello;
    enum hello_result result = downstream_read_hello(&client->connection, &hello);
    if (result == HELLO_INCOMPLETE)
        return PARSE_INCOMPLETE;
    if (result == HELLO_INVALID)
        problem_set(problem, 400, "This port takes TLS only.");
    else if (begin(client, &hello, problem) && (*connect = connect_to(hello.name, problem)))
        return PARSE_DONE;
    return PARSE_FAILED;
}

bool sni_relay_admits(struct client *client, const struct request *connect, struct problem *problem)
{
    struct sni_relay *relay = client->sni_relay;
    if (!rules_relay_host(client->frontend->config->rules, connect->url.host))
        return problem_set(problem, 403, "No rule with relay_tls lists this host.");
    pthread_mutex_lock(&under_way.lock);
    bool has_returned = table_find(&under_way.by_random, relay->node.key, relay->node.hash);
    relay->is_under_way = !has_returned && table_insert(&under_way.by_random, &relay->node);
    pthread_mutex_unlock(&under_way.lock);
    if (has_returned)
        return problem_set(problem, 508, "The host's name leads back to this proxy.");
    return relay->is_under_way || problem_out_of_memory(problem);
}

void sni_relay_write_refusal(struct buf *out, int status)
{
    static const char fatal_alert[] = {SSL3_RT_ALERT, 3, 3, 0, 2, SSL3_AL_FATAL};
    buf_add(out, (struct str){fatal_alert, sizeof fatal_alert});
    if (status >= 500)
        buf_add_char(out, SSL_AD_INTERNAL_ERROR);
    else
        buf_add_char(out, status == 403 ? SSL_AD_ACCESS_DENIED : SSL_AD_HANDSHAKE_FAILURE);
}

void sni_relay_free(struct sni_relay *relay)
{
    if (relay && relay->is_under_way) {
        pthread_mutex_lock(&under_way.lock);
        table_remove(&under_way.by_random, &relay->node);
        pthread_mutex_unlock(&under_way.lock);
    }
    free(relay);
}
