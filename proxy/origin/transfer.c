#include "proxy/origin/transfer.h"

#include <openssl/ssl.h>
#include <unistd.h>

static int open_socket(struct multi_job *job, const struct sockaddr *to)
{
    struct transfer *transfer = CONTAINER_OF(job, struct transfer, job);
    struct address address;
    int fd = transfer->first_fd;
    transfer->first_fd = -1;
    if (fd < 0 && transfer->may_connect && address_from_socket(&address, to) &&
        transfer->may_connect(transfer, &address))
        return upstream_socket(transfer->upstream, to->sa_family);
    return fd;
}

/* A write that has blocked is repeated from wherever its bytes have been put meanwhile. */
static CURLcode prepare_tls(CURL *handle, void *context, void *trust)
{
    (void)handle;
    SSL_CTX_set_mode(context, SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER | SSL_MODE_ENABLE_PARTIAL_WRITE);
    return trust_apply(trust, context) ? CURLE_OK : CURLE_OUT_OF_MEMORY;
}

/*
 * libcurl would read its own certificates on the loop, and keep them past a reload. So would a
 * resumed session keep their verdict.
 */
static void set_trust(CURL *handle, struct trust *trust)
{
    curl_easy_setopt(handle, CURLOPT_CAINFO, NULL);
    curl_easy_setopt(handle, CURLOPT_CAPATH, NULL);
    curl_easy_setopt(handle, CURLOPT_PROXY_CAINFO, NULL);
    curl_easy_setopt(handle, CURLOPT_PROXY_CAPATH, NULL);
    curl_easy_setopt(handle, CURLOPT_SSL_SESSIONID_CACHE, 0L);
    curl_easy_setopt(handle, CURLOPT_SSL_CTX_FUNCTION, prepare_tls);
    curl_easy_setopt(handle, CURLOPT_SSL_CTX_DATA, trust);
}

static bool set_parent(CURL *handle, const struct route *route)
{
    const struct parent_proxy *parent = &route->upstream->config->origin.parent;
    struct buf url = {0};
    if (route->way == ROUTE_THROUGH_PARENT) {
        buf_printf(&url, "%s://", parent->kind == PARENT_SOCKS ? "socks5h" : parent_scheme(parent));
        forward_write_host_port(&url, route->host, route->port);
        curl_easy_setopt(handle, CURLOPT_PROXYUSERPWD, parent->userinfo);
    }
    curl_easy_setopt(handle, CURLOPT_NOPROXY, ""); /* the environment has no say */
    bool is_set = buf_terminated(&url) && curl_easy_setopt(handle, CURLOPT_PROXY, url.ptr) == 0;
    buf_free(&url);
    return is_set;
}

/*
 * Each handle has its names and connections to itself. So libcurl looks nothing up, which would
 * block, and its sends and receives don't search through every connection of the loop.
 */
static bool set_next_hop(struct transfer *transfer, const struct route *route,
                         const struct address *address)
{
    char ip[ADDRESS_TEXT_MAX];
    struct buf line = {0};
    if (!str_contains(route->host, ':'))
        buf_printf(&line, "%.*s:%u:%s", STR_ARGS(route->host), route->port,
                   address_format_ip(address, ip));
    if (line.len > 0 && buf_terminated(&line))
        transfer->next_hop = curl_slist_append(NULL, line.ptr);
    bool is_listed = transfer->next_hop || str_contains(route->host, ':');
    buf_free(&line);
    return is_listed && (transfer->share = curl_share_init()) &&
           curl_share_setopt(transfer->share, CURLSHOPT_SHARE, CURL_LOCK_DATA_DNS) == 0 &&
           curl_share_setopt(transfer->share, CURLSHOPT_SHARE, CURL_LOCK_DATA_CONNECT) == 0 &&
           curl_easy_setopt(transfer->job.handle, CURLOPT_SHARE, transfer->share) == 0 &&
           curl_easy_setopt(transfer->job.handle, CURLOPT_RESOLVE, transfer->next_hop) == 0;
}

bool transfer_open(struct transfer *transfer, struct multi *multi, const struct route *route,
                   struct connection *next_hop, struct task *waiter)
{
    const struct upstream *upstream = transfer->upstream = route->upstream;
    transfer->job.open_socket = open_socket;
    transfer->trust = trust_hold(upstream->trust);
    transfer->first_fd = transport_release(&next_hop->transport);
    if (!multi_job_open(&transfer->job, multi, waiter))
        return false;
    CURL *handle = transfer->job.handle;
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT_MS,
                     (long)upstream->config->origin.connect_timeout);
    set_trust(handle, transfer->trust);
    return set_parent(handle, route) && set_next_hop(transfer, route, &next_hop->address);
}

void transfer_blame(const struct transfer *transfer, const struct route *route,
                    struct problem *problem)
{
    long status = 0;
    curl_easy_getinfo(transfer->job.handle, CURLINFO_HTTP_CONNECTCODE, &status);
    if (status >= 300)
        route_blame_parent(problem, (int)status);
    else if (transfer->job.result == CURLE_PEER_FAILED_VERIFICATION)
        route_blame(route, problem, 502, "a TLS certificate could not be verified");
    else if (transfer->job.result == CURLE_PROXY)
        route_blame(route, problem, 502, "the SOCKS parent refused the login or the destination");
    else
        route_blame(route, problem, transfer->job.result == CURLE_OPERATION_TIMEDOUT ? 504 : 502,
                    curl_easy_strerror(transfer->job.result));
}

void transfer_close(struct transfer *transfer)
{
    multi_job_close(&transfer->job);
    curl_share_cleanup(transfer->share);
    curl_slist_free_all(transfer->next_hop);
    trust_release(transfer->trust);
    if (transfer->first_fd >= 0)
        close(transfer->first_fd);
}
