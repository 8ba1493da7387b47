/*
 * The benchmark's origin server: one epoll loop that costs less than any proxy in front of it.
 *
 * usage: origin PORT HOSTS
 *
 * It listens on 127.0.0.1, and on HOSTS more addresses: 127.1.0.1 to 127.1.0.250, 127.1.1.1 and on.
 *
 *     GET /SIZE/fresh/NAME      SIZE bytes that may be cached for a day
 *     GET /SIZE/brief/NAME      SIZE bytes that may be cached for 2 s, and are then revalidated
 *     GET /SIZE/no-store/NAME   SIZE bytes that may not be stored
 *     GET /count                how many of those it has been asked for
 *     GET /bytes                how many bytes of their bodies it has sent
 *
 * Byte N of a body is N modulo 251, or N + K if NAME ends in ?shift=K. It honours a Range of the
 * form FIRST-LAST or FIRST-.
 */
#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum {
    PERIOD = 251,
    WRITE_MAX = 1 << 20,
    REQUEST_MAX = 2048,
    HEAD_MAX = 512,
    FIELD_MAX = 128,
    HOSTS_MAX = 10000,
    HOSTS_PER_NETWORK = 250,
    EVENTS_MAX = 256,
};

struct connection {
    int fd;
    bool listens, closes, waits_for_room;
    size_t received;
    size_t head_size, size, sent; /* the last two count head and body */
    size_t first;                 /* where in the pattern the body starts */
    char request[REQUEST_MAX], head[HEAD_MAX];
};

static int poller;
static unsigned long long served, served_bytes;
static unsigned char pattern[WRITE_MAX + PERIOD];

static const char *date_now(void)
{
    static char text[32];
    static time_t made;
    time_t now = time(NULL);
    if (now != made) {
        made = now;
        strftime(text, sizeof text, "%a, %d %b %Y %H:%M:%S GMT", gmtime(&now));
    }
    return text;
}

static void connection_close(struct connection *connection)
{
    close(connection->fd);
    free(connection);
}

static bool connection_add(int fd, bool listens)
{
    struct connection *connection = calloc(1, sizeof *connection);
    struct epoll_event event = {EPOLLIN, {.ptr = connection}};
    if (!connection || epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event) != 0) {
        free(connection);
        close(fd);
        return false;
    }
    connection->fd = fd;
    connection->listens = listens;
    return true; /* NOLINT(clang-analyzer-unix.Malloc): epoll holds it */
}

static bool connection_wait(struct connection *connection, bool for_room)
{
    if (connection->waits_for_room == for_room)
        return true;
    connection->waits_for_room = for_room;
    struct epoll_event event = {for_room ? EPOLLOUT : EPOLLIN, {.ptr = connection}};
    return epoll_ctl(poller, EPOLL_CTL_MOD, connection->fd, &event) == 0;
}

/* Returns whether a part of the object is asked for, and only then sets its bounds. */
static bool range_parse(const char *request, size_t size, size_t *first, size_t *end)
{
    const char *field = strcasestr(request, "\nRange: bytes=");
    if (!field)
        return false;
    char *rest;
    size_t from = strtoull(field + strlen("\nRange: bytes="), &rest, 10), last = SIZE_MAX;
    if (*rest++ != '-')
        return false;
    if (*rest != '\r')
        last = strtoull(rest, &rest, 10);
    if (*rest != '\r' || from >= size || last < from)
        return false;
    *first = from;
    *end = last < size ? last + 1 : size;
    return true;
}

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

static size_t shift_parse(const char *path)
{
    const char *query = path + strcspn(path, "? ");
    return starts_with(query, "?shift=") ? strtoull(query + strlen("?shift="), NULL, 10) : 0;
}

static void reply_with_object(struct connection *connection, const char *path)
{
    char *kind, range[FIELD_MAX] = "";
    size_t size = strtoull(path, &kind, 10), first = 0, end = size;
    bool brief = starts_with(kind, "/brief/");
    bool unchanged = brief && strcasestr(connection->request, "\nIf-Modified-Since:");
    const char *lifetime = brief ? "max-age=2" : "max-age=86400", *status = "200 OK";
    if (unchanged) {
        status = "304 Not Modified";
    } else if (range_parse(connection->request, size, &first, &end)) {
        status = "206 Partial Content";
        snprintf(range, sizeof range, "Content-Range: bytes %zu-%zu/%zu\r\n", first, end - 1, size);
    }
    connection->head_size =
        snprintf(connection->head, HEAD_MAX,
                 "HTTP/1.1 %s\r\nDate: %s\r\nContent-Type: application/octet-stream\r\n"
                 "Content-Length: %zu\r\n%sCache-Control: %s\r\n"
                 "Last-Modified: Wed, 01 Jan 2020 00:00:00 GMT\r\n%s\r\n",
                 status, date_now(), end - first, range,
                 brief || starts_with(kind, "/fresh/") ? lifetime : "no-store",
                 connection->closes ? "Connection: close\r\n" : "");
    connection->first = first + shift_parse(path);
    connection->size = connection->head_size + (unchanged ? 0 : end - first);
    served++;
}

static void reply_with_number(struct connection *connection, unsigned long long number)
{
    connection->size = connection->head_size = snprintf(
        connection->head, HEAD_MAX, "HTTP/1.1 200 OK\r\nContent-Length: 20\r\n\r\n%20llu", number);
}

static void reply_prepare(struct connection *connection)
{
    const char *path = connection->request + strlen("GET /");
    connection->closes = strcasestr(connection->request, "\nConnection: close") != NULL;
    if (starts_with(path, "count "))
        reply_with_number(connection, served);
    else if (starts_with(path, "bytes "))
        reply_with_number(connection, served_bytes);
    else
        reply_with_object(connection, path);
    connection->sent = connection->received = 0;
}

/* This and request_read return whether the connection stays open. */
static bool reply_write(struct connection *connection)
{
    size_t sent = connection->sent, head_size = connection->head_size;
    size_t head_sent = sent < head_size ? sent : head_size;
    size_t body_sent = sent - head_sent, body_left = connection->size - head_size - body_sent;
    struct iovec parts[] = {
        {connection->head + head_sent, head_size - head_sent},
        {pattern + (connection->first + body_sent) % PERIOD,
         body_left < WRITE_MAX ? body_left : WRITE_MAX},
    };
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = 2};
    ssize_t count = sendmsg(connection->fd, &message, MSG_NOSIGNAL);
    if (count < 0)
        return errno == EAGAIN && connection_wait(connection, true);
    connection->sent += count;
    if (connection->sent > head_size)
        served_bytes += connection->sent - head_size - body_sent;
    if (connection->sent < connection->size)
        return connection_wait(connection, true);
    return !connection->closes && connection_wait(connection, false);
}

static bool request_read(struct connection *connection)
{
    ssize_t count = read(connection->fd, connection->request + connection->received,
                         REQUEST_MAX - 1 - connection->received);
    if (count <= 0)
        return count < 0 && errno == EAGAIN;
    connection->received += count;
    connection->request[connection->received] = '\0';
    if (!strstr(connection->request, "\r\n\r\n"))
        return true;
    if (!starts_with(connection->request, "GET /"))
        return false;
    reply_prepare(connection);
    return reply_write(connection);
}

static void connection_serve(struct connection *connection)
{
    if (connection->listens) {
        for (int fd; (fd = accept4(connection->fd, NULL, NULL, SOCK_NONBLOCK)) >= 0;)
            connection_add(fd, false);
    } else if (!(connection->waits_for_room ? reply_write(connection) : request_read(connection))) {
        connection_close(connection);
    }
}

static bool listen_on(in_addr_t host, long port)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(host)}};
    int on = 1, fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    return fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
           setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0 &&
           bind(fd, (struct sockaddr *)&address, sizeof address) == 0 &&
           listen(fd, SOMAXCONN) == 0 && connection_add(fd, true);
}

static in_addr_t host_address(long number)
{
    return 0x7f010001 + (number / HOSTS_PER_NETWORK << 8) + number % HOSTS_PER_NETWORK;
}

int main(int argc, char **argv)
{
    long port = argc == 3 ? strtol(argv[1], NULL, 10) : 0;
    long hosts = argc == 3 ? strtol(argv[2], NULL, 10) : 0;
    if (port < 1 || port > UINT16_MAX || hosts < 0 || hosts > HOSTS_MAX) {
        fprintf(stderr, "usage: origin PORT HOSTS    (up to %d hosts)\n", HOSTS_MAX);
        return 2;
    }
    for (size_t i = 0; i < sizeof pattern; i++)
        pattern[i] = i % PERIOD;

    poller = epoll_create1(0);
    bool listening = poller >= 0;
    for (long i = 0; listening && i < hosts; i++)
        listening = listen_on(host_address(i), port);
    /* Last, so that whoever can connect to it knows that all are there. */
    if (!listening || !listen_on(INADDR_LOOPBACK, port)) {
        perror("origin: cannot listen");
        return 1;
    }
    for (;;) {
        struct epoll_event events[EVENTS_MAX];
        int count = epoll_wait(poller, events, EVENTS_MAX, -1);
        for (int i = 0; i < count; i++)
            connection_serve(events[i].data.ptr);
    }
}
