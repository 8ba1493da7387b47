#include "proxy/origin/tls.h"

#include <fcntl.h>
#include <openssl/ssl.h>

struct tls {
    struct transfer transfer;
    struct task *waiter;
    enum io_result end; /* IO_DONE until a read has met the end */
};

static bool is_encrypted(const struct route *route)
{
    return route->way == ROUTE_TO_PARENT
               ? route->upstream->config->origin.parent.kind == PARENT_HTTPS
               : route->origin_request->url.scheme == SCHEME_HTTPS;
}

bool tls_is_needed(const struct route *route)
{
    return is_encrypted(route) || route->way == ROUTE_THROUGH_PARENT;
}

/* Without close_notify, a close is clean to some versions of libcurl, and an error to others. */
static enum io_result judge_end(const struct transport *transport, CURLcode result)
{
    const struct tls *tls = transport->session;
    struct curl_tlssessioninfo *info = NULL;
    struct address far;
    curl_easy_getinfo(tls->transfer.job.handle, CURLINFO_TLS_SSL_PTR, &info);
    if (result == CURLE_OK && info && info->internals &&
        SSL_get_shutdown(info->internals) & SSL_RECEIVED_SHUTDOWN)
        return IO_CLOSED;
    bool was_reset = getpeername(transport->fd, &far.any, &(socklen_t){sizeof far}) != 0;
    return !was_reset && recv(transport->fd, &(char){0}, 1, MSG_PEEK) == 0 ? IO_DROPPED : IO_FAILED;
}

static enum io_result read_tls(struct transport *transport, char *bytes, size_t size, size_t *count)
{
    struct tls *tls = transport->session;
    while (*count < size && transport->readable && tls->end == IO_DONE) {
        size_t more = 0;
        CURLcode result =
            curl_easy_recv(tls->transfer.job.handle, bytes + *count, size - *count, &more);
        *count += more;
        if (result == CURLE_AGAIN)
            transport->readable = false;
        else if (more == 0)
            tls->end = judge_end(transport, result);
    }
    if (*count > 0)
        return IO_DONE;
    return tls->end == IO_DONE ? IO_BLOCKED : tls->end;
}

static enum io_result write_tls(struct transport *transport, const struct iovec *parts,
                                size_t part_count, size_t *count)
{
    struct tls *tls = transport->session;
    for (size_t i = 0; i < part_count; i++) {
        for (struct str rest = {parts[i].iov_base, parts[i].iov_len}; rest.len > 0;) {
            size_t more = 0;
            CURLcode result = curl_easy_send(tls->transfer.job.handle, rest.ptr, rest.len, &more);
            if (result != CURLE_OK && *count == 0)
                return result == CURLE_AGAIN ? IO_BLOCKED : IO_FAILED;
            if (result != CURLE_OK)
                return IO_DONE;
            *count += more;
            rest = str_skip(rest, more);
        }
    }
    return IO_DONE;
}

static void close_tls(void *session, int fd)
{
    (void)fd; /* it is libcurl's */
    tls_free(session);
}

struct tls *tls_start(const struct route *route, struct connection *connection, struct task *waiter)
{
    struct tls *tls = calloc(1, sizeof *tls);
    if (!tls)
        return NULL;
    const struct url *url = &route->origin_request->url;
    bool ends_at_parent = route->way == ROUTE_TO_PARENT;
    struct buf target = {0};
    buf_add(&target, is_encrypted(route) ? STR("https://") : STR("http://"));
    forward_write_host_port(&target, ends_at_parent ? route->host : url->host,
                            ends_at_parent ? route->port : url->port);
    tls->waiter = waiter;
    bool is_ready =
        transfer_open(&tls->transfer, route->upstream->multi, route, connection, waiter) &&
        buf_terminated(&target) &&
        curl_easy_setopt(tls->transfer.job.handle, CURLOPT_URL, target.ptr) == CURLE_OK;
    buf_free(&target);
    if (!is_ready) {
        tls_free(tls);
        return NULL;
    }
    curl_easy_setopt(tls->transfer.job.handle, CURLOPT_CONNECT_ONLY, 1L);
    multi_job_start(&tls->transfer.job);
    return tls;
}

/* Past a SOCKS parent and without TLS, libcurl has nothing more to do. */
static bool open_transport(struct tls *tls, const struct route *route, struct transport *transport)
{
    static const struct transport_form form = {
        .read = read_tls, .write = write_tls, .close = close_tls};
    struct task *waiter = tls->waiter;
    int fd = tls->transfer.job.latest_fd;
    if (is_encrypted(route))
        return transport_open_as(transport, &form, tls, fd, waiter);
    fd = fcntl(fd, F_DUPFD_CLOEXEC, 0);
    tls_free(tls);
    return fd >= 0 && transport_open(transport, fd, waiter);
}

enum progress tls_advance(struct tls *tls, const struct route *route, struct connection *connection,
                          struct problem *problem)
{
    if (!tls->transfer.job.is_done)
        return PROGRESS_WAITING;
    if (tls->transfer.job.result != CURLE_OK) {
        transfer_blame(&tls->transfer, route, problem);
        tls_free(tls);
        return PROGRESS_FAILED;
    }
    connection->trust = is_encrypted(route) ? tls->transfer.trust : NULL;
    if (open_transport(tls, route, &connection->transport))
        return PROGRESS_DONE;
    problem_set(problem, 503, "The proxy is short of memory or of open files.");
    return PROGRESS_FAILED;
}

void tls_free(struct tls *tls)
{
    if (!tls)
        return;
    transfer_close(&tls->transfer);
    free(tls);
}
