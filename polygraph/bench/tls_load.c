/*
 * The load for hits over TLS, since wrk cannot send CONNECT, and resumes sessions.
 *
 * usage: tls_load PORT connect|direct HOST:PORT PATH OBJECTS CONNECTIONS keep-alive|close SECONDS
 *
 * It connects to PORT on 127.0.0.1, and asks for PATH with a random number below OBJECTS after it.
 * Any error ends it, and so does a handshake that is not like all others: TLS 1.3 in full, with
 * AES-128-GCM, X25519, and two certificates with P-256 keys. Its summary is like load.lua's.
 */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

enum {
    CONNECTIONS_MAX = 1024,
    TEXT_MAX = 1024,
    READ_AHEAD = 256 * 1024,
    CHAIN_LENGTH = 2,
    LATENCIES_MAX = 1 << 23,
    SILENCE_MS = 20000,
};

struct connection {
    enum {
        AWAITING_TUNNEL,
        SHAKING_HANDS,
        READING_HEAD,
        READING_BODY,
        AWAITING_CLOSE
    } state;
    int fd;
    SSL *ssl;
    size_t body_left;
    double began; /* the request, or the connection if it is the first */
};

static struct {
    long port, objects, connections, seconds;
    bool sends_connect, closes;
    const char *authority, *path;
    char host[TEXT_MAX];
} options;

static SSL_CTX *context;
static int poller;
static double deadline; /* no request begins after it, and those under way are finished */
static long finished;   /* connections */
static size_t replies, reply_bytes;
static float latencies[LATENCIES_MAX];

static void require(bool holds, const char *problem)
{
    if (holds)
        return;
    ERR_print_errors_fp(stderr);
    fprintf(stderr, "%s\n", problem);
    exit(1);
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static bool is_whole_200(const char *head)
{
    return strncmp(head, "HTTP/1.1 200", strlen("HTTP/1.1 200")) == 0 && strstr(head, "\r\n\r\n");
}

static bool must_wait(const struct connection *connection, int result)
{
    return SSL_get_error(connection->ssl, result) == SSL_ERROR_WANT_READ;
}

static void send_request(struct connection *connection)
{
    char text[TEXT_MAX];
    int size = snprintf(
        text, sizeof text, "GET %s%ld HTTP/1.1\r\nHost: %s\r\nConnection: %s\r\n\r\n", options.path,
        random() % options.objects, options.authority, options.closes ? "close" : "keep-alive");
    require(size < TEXT_MAX && SSL_write(connection->ssl, text, size) == size,
            "a request could not be sent");
    connection->state = READING_HEAD;
}

static void check_handshake(SSL *ssl)
{
    require(!SSL_session_reused(ssl), "a session was resumed");
    require(SSL_CIPHER_get_id(SSL_get_current_cipher(ssl)) == TLS1_3_CK_AES_128_GCM_SHA256,
            "the cipher is not TLS 1.3's AES-128-GCM");
    require(SSL_get_negotiated_group(ssl) == NID_X25519, "the key exchange is not X25519");
    STACK_OF(X509) *chain = SSL_get_peer_cert_chain(ssl);
    require(sk_X509_num(chain) == CHAIN_LENGTH, "the chain does not have two certificates");
    for (int i = 0; i < CHAIN_LENGTH; i++) {
        char group[TEXT_MAX] = "";
        EVP_PKEY_get_group_name(X509_get0_pubkey(sk_X509_value(chain, i)), group, TEXT_MAX, NULL);
        require(strcmp(group, SN_X9_62_prime256v1) == 0, "a key is not P-256");
    }
}

static void shake_hands(struct connection *connection)
{
    connection->state = SHAKING_HANDS;
    int result = SSL_connect(connection->ssl);
    if (result != 1) {
        require(must_wait(connection, result), "a handshake failed");
        return;
    }
    check_handshake(connection->ssl);
    send_request(connection);
}

/* On loopback, connecting and small writes succeed at once. */
static void connection_open(struct connection *connection)
{
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons(options.port),
                                  .sin_addr = {htonl(INADDR_LOOPBACK)}};
    struct epoll_event event = {EPOLLIN, {.ptr = connection}};
    int on = 1, fd = socket(AF_INET, SOCK_STREAM, 0);
    *connection = (struct connection){AWAITING_TUNNEL, fd, SSL_new(context), .began = now()};
    require(setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0 &&
                connect(fd, (struct sockaddr *)&address, sizeof address) == 0 &&
                BIO_socket_nbio(fd, true) && epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event) == 0 &&
                connection->ssl && SSL_set_fd(connection->ssl, fd) &&
                SSL_set_tlsext_host_name(connection->ssl, options.host),
            "a connection could not be made");
    if (options.sends_connect)
        require(dprintf(fd, "CONNECT %s HTTP/1.1\r\nHost: %s\r\n\r\n", options.authority,
                        options.authority) > 0,
                "a CONNECT could not be sent");
    else
        shake_hands(connection);
}

static void enter_tunnel(struct connection *connection)
{
    char head[TEXT_MAX] = "";
    require(read(connection->fd, head, TEXT_MAX - 1) > 0 && is_whole_200(head),
            "a CONNECT was not answered with 200");
    shake_hands(connection);
}

/* The head must be in one record. */
static size_t reply_size(const char *reply)
{
    require(is_whole_200(reply), "a request was not answered with 200");
    const char *length = strcasestr(reply, "\nContent-Length:");
    require(length, "a reply has no length");
    return (size_t)(strstr(reply, "\r\n\r\n") + strlen("\r\n\r\n") - reply) +
           strtoull(length + strlen("\nContent-Length:"), NULL, 10);
}

static void end_reply(struct connection *connection)
{
    double time = now();
    latencies[replies++ % LATENCIES_MAX] = (float)(time - connection->began);
    connection->began = time;
    if (options.closes)
        connection->state = AWAITING_CLOSE;
    else if (time < deadline)
        send_request(connection);
    else
        finished++;
}

static void connection_replace(struct connection *connection)
{
    ERR_clear_error();
    SSL_free(connection->ssl);
    close(connection->fd);
    if (now() < deadline)
        connection_open(connection);
    else
        finished++;
}

static void read_reply(struct connection *connection)
{
    static char record[SSL3_RT_MAX_PLAIN_LENGTH + 1];
    do {
        int count = SSL_read(connection->ssl, record, sizeof record - 1);
        if (count <= 0 && must_wait(connection, count))
            return;
        if (count <= 0) {
            require(connection->state == AWAITING_CLOSE, "a connection was cut");
            connection_replace(connection);
            return;
        }
        record[count] = '\0';
        if (connection->state == READING_HEAD) {
            connection->body_left = reply_size(record);
            connection->state = READING_BODY;
        }
        require((size_t)count <= connection->body_left, "a reply is too long");
        reply_bytes += (size_t)count;
        connection->body_left -= (size_t)count;
        if (connection->body_left == 0)
            end_reply(connection);
    } while (SSL_has_pending(connection->ssl));
}

static void connection_serve(struct connection *connection)
{
    if (connection->state == AWAITING_TUNNEL)
        enter_tunnel(connection);
    else if (connection->state == SHAKING_HANDS)
        shake_hands(connection);
    else
        read_reply(connection);
}

static bool read_options(int argc, char **argv)
{
    if (argc != 9)
        return false;
    options.port = strtol(argv[1], NULL, 10);
    options.sends_connect = strcmp(argv[2], "connect") == 0;
    options.authority = argv[3];
    snprintf(options.host, TEXT_MAX, "%.*s", (int)strcspn(argv[3], ":"), argv[3]);
    options.path = argv[4];
    options.objects = strtol(argv[5], NULL, 10);
    options.connections = strtol(argv[6], NULL, 10);
    options.closes = strcmp(argv[7], "close") == 0;
    options.seconds = strtol(argv[8], NULL, 10);
    return options.port > 0 && options.port <= UINT16_MAX && options.objects > 0 &&
           options.connections > 0 && options.connections <= CONNECTIONS_MAX && options.seconds > 0;
}

static void set_up(void)
{
    signal(SIGPIPE, SIG_IGN);
    poller = epoll_create1(0);
    context = SSL_CTX_new(TLS_client_method());
    require(poller >= 0 && context && SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) &&
                SSL_CTX_set_ciphersuites(context, TLS1_3_RFC_AES_128_GCM_SHA256) &&
                SSL_CTX_set1_groups_list(context, SN_X25519),
            "TLS could not be set up");
    SSL_CTX_set_read_ahead(context, !options.closes);
    SSL_CTX_set_default_read_buffer_len(context, options.closes ? 0 : READ_AHEAD);
}

static int compare_floats(const void *left, const void *right)
{
    float a = *(const float *)left, b = *(const float *)right;
    return (a > b) - (a < b);
}

static void print_summary(double seconds)
{
    size_t count = replies < LATENCIES_MAX ? replies : LATENCIES_MAX;
    qsort(latencies, count, sizeof *latencies, compare_floats);
    printf("{\"requests\": %zu, \"bytes\": %zu, \"seconds\": %f, \"p99_ms\": %f, \"errors\": {}}\n",
           replies, reply_bytes, seconds, latencies[count * 99 / 100] * 1e3);
}

int main(int argc, char **argv)
{
    static struct connection connections[CONNECTIONS_MAX];
    static struct epoll_event events[CONNECTIONS_MAX];
    if (!read_options(argc, argv)) {
        fprintf(stderr, "usage: tls_load PORT connect|direct HOST:PORT PATH OBJECTS CONNECTIONS "
                        "keep-alive|close SECONDS\n");
        return 2;
    }
    set_up();
    double start = now();
    deadline = start + (double)options.seconds;
    for (long i = 0; i < options.connections; i++)
        connection_open(&connections[i]);
    while (finished < options.connections) {
        int count = epoll_wait(poller, events, CONNECTIONS_MAX, SILENCE_MS);
        require(count != 0, "the proxy has gone silent");
        for (int i = 0; i < count; i++)
            connection_serve(events[i].data.ptr);
    }
    print_summary(now() - start);
    return 0;
}
