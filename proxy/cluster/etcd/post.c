#include "proxy/cluster/etcd/post.h"

static size_t on_body(char *bytes, size_t size, size_t count, void *context)
{
    struct etcd_post *post = context;
    if (size * count > ETCD_REPLY_MAX - post->received.len)
        return 0;
    buf_add(&post->received, (struct str){bytes, size * count});
    if (post->request.is_stream)
        task_post(post->request.waiter);
    return post->received.failed ? 0 : size * count;
}

static bool set_pem(CURL *handle, CURLoption option, struct str pem)
{
    struct curl_blob blob = {(void *)pem.ptr, pem.len, CURL_BLOB_NOCOPY};
    return pem.len == 0 || curl_easy_setopt(handle, option, &blob) == CURLE_OK;
}

static bool set_tls(CURL *handle, const struct config *config)
{
    if (config->cluster.etcd_ca_file) {
        curl_easy_setopt(handle, CURLOPT_CAINFO, NULL);
        curl_easy_setopt(handle, CURLOPT_CAPATH, NULL);
    }
    /* For a key that has a passphrase, OpenSSL would otherwise ask at the terminal. */
    return curl_easy_setopt(handle, CURLOPT_KEYPASSWD, "") == CURLE_OK &&
           set_pem(handle, CURLOPT_CAINFO_BLOB, config->cluster.etcd_ca) &&
           set_pem(handle, CURLOPT_SSLCERT_BLOB, config->cluster.etcd_cert) &&
           set_pem(handle, CURLOPT_SSLKEY_BLOB, config->cluster.etcd_key);
}

static bool add_field(struct etcd_post *post, const char *line)
{
    struct curl_slist *longer = line ? curl_slist_append(post->fields, line) : NULL;
    if (longer)
        post->fields = longer;
    return longer;
}

static bool set_fields(struct etcd_post *post, CURL *handle)
{
    struct buf authorization = {0};
    buf_printf(&authorization, "Authorization: %s", post->request.token ? post->request.token : "");
    /* With `hasleader`, a member that is cut off from the others says so, and ends its watches. */
    bool ok = add_field(post, "Content-Type: application/json") && add_field(post, "Expect:") &&
              add_field(post, "Grpc-Metadata-hasleader: true") &&
              (!post->request.token || add_field(post, buf_terminated(&authorization)));
    buf_free(&authorization);
    return ok && curl_easy_setopt(handle, CURLOPT_HTTPHEADER, post->fields) == CURLE_OK;
}

static bool set_url(const struct etcd_post_request *request, CURL *handle)
{
    struct buf url = {0};
    buf_printf(&url, "%s/v3/%s", request->url, request->method);
    bool ok = buf_terminated(&url) && curl_easy_setopt(handle, CURLOPT_URL, url.ptr) == CURLE_OK &&
              curl_easy_setopt(handle, CURLOPT_PROXY, "") == CURLE_OK;
    buf_free(&url);
    return ok;
}

static bool prepare(struct etcd_post *post, CURL *handle)
{
    const struct etcd_post_request *request = &post->request;
    curl_easy_setopt(handle, CURLOPT_QUICK_EXIT, 1L); /* never wait for the thread of a lookup */
    curl_easy_setopt(handle, request->is_stream ? CURLOPT_CONNECTTIMEOUT_MS : CURLOPT_TIMEOUT_MS,
                     (long)request->timeout);
    curl_easy_setopt(handle, CURLOPT_POSTFIELDS, request->body);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_body);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, post);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, post->detail);
    return request->body && set_url(request, handle) && set_fields(post, handle) &&
           set_tls(handle, request->config);
}

void etcd_post_start(struct etcd_post *post, struct multi *multi,
                     const struct etcd_post_request *request)
{
    etcd_post_end(post);
    *post = (struct etcd_post){.request = *request};
    if (multi_job_open(&post->job, multi, request->waiter) && prepare(post, post->job.handle)) {
        multi_job_start(&post->job);
    } else {
        post->job.is_done = true, post->job.result = CURLE_OUT_OF_MEMORY;
        task_post(request->waiter);
    }
}

enum progress etcd_post_progress(const struct etcd_post *post)
{
    if (!post->job.is_done)
        return PROGRESS_WAITING;
    return post->job.result == CURLE_OK ? PROGRESS_DONE : PROGRESS_FAILED;
}

static void read_address(CURL *handle, CURLINFO which, struct address *address)
{
    char *ip = NULL;
    if (curl_easy_getinfo(handle, which, &ip) == CURLE_OK && ip)
        address_parse(address, str_of(ip), 0);
}

static enum etcd_fault_kind kind_of(const struct etcd_post *post)
{
    switch (post->job.result) {
    case CURLE_OUT_OF_MEMORY:
        return ETCD_NO_MEMORY;
    case CURLE_WRITE_ERROR:
        return post->received.failed ? ETCD_NO_MEMORY : ETCD_CLUTTER;
    case CURLE_UNSUPPORTED_PROTOCOL:
    case CURLE_WEIRD_SERVER_REPLY:
        return ETCD_NONSENSE;
    case CURLE_SSL_CONNECT_ERROR:
    case CURLE_PEER_FAILED_VERIFICATION:
    case CURLE_SSL_CERTPROBLEM:
    case CURLE_SSL_CACERT_BADFILE:
    case CURLE_BAD_FUNCTION_ARGUMENT: /* a key that is no key */
        return ETCD_TLS;
    default: /* in TLS 1.3, a client's certificate is refused only after the handshake */
        return strstr(post->detail, "alert") ? ETCD_TLS : ETCD_UNREACHABLE;
    }
}

void etcd_post_finish(struct etcd_post *post)
{
    if (post->job.result != CURLE_OK) {
        enum etcd_fault_kind kind = kind_of(post);
        const char *cause = curl_easy_strerror(post->job.result);
        if (kind == ETCD_CLUTTER)
            cause = "the reply is too long";
        else if (kind == ETCD_TLS && post->detail[0])
            cause = post->detail;
        post->fault = etcd_fault_of(kind, "etcd at %s: %s", post->request.url, cause);
        return;
    }
    CURL *handle = post->job.handle;
    curl_easy_getinfo(handle, CURLINFO_RESPONSE_CODE, &post->status);
    read_address(handle, CURLINFO_LOCAL_IP, &post->local);
    read_address(handle, CURLINFO_PRIMARY_IP, &post->remote);
}

void etcd_post_end(struct etcd_post *post)
{
    multi_job_close(&post->job);
    curl_slist_free_all(post->fields);
    buf_free(&post->received);
    *post = (struct etcd_post){0};
}
