#include "proxy/origin/easy.h"

enum {
    RECEIVE_BUFFER = 64 * 1024,
    IDLE_CONNECTION_S = 55, /* a little under the commonest keep-alive time of servers */
};

struct easy *easy_new(struct upstream *upstream)
{
    const struct config *config = upstream->config;
    struct easy *easy = calloc(1, sizeof *easy);
    CURL *handle = easy ? curl_easy_init() : NULL;
    if (!handle) {
        free(easy);
        return NULL;
    }
    easy->handle = handle;
    pool_adopt(upstream->pool, handle);
    curl_easy_setopt(handle, CURLOPT_PROTOCOLS_STR, "http,https");
    curl_easy_setopt(handle, CURLOPT_NOPROXY, ""); /* the environment has no say */
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_QUICK_EXIT, 1L); /* never wait for a lookup of libcurl's */
    /* HTTP/2 would buffer megabytes for every paused stream. */
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(handle, CURLOPT_HTTP_CONTENT_DECODING, 0L);
    /* Chunks arrive raw, for a stricter decoder than libcurl's. */
    curl_easy_setopt(handle, CURLOPT_HTTP_TRANSFER_DECODING, 0L);
    curl_easy_setopt(handle, CURLOPT_SUPPRESS_CONNECT_HEADERS, 1L);
    curl_easy_setopt(handle, CURLOPT_BUFFERSIZE, (long)RECEIVE_BUFFER);
    curl_easy_setopt(handle, CURLOPT_DNS_CACHE_TIMEOUT, -1L);
    curl_easy_setopt(handle, CURLOPT_MAXAGE_CONN, (long)IDLE_CONNECTION_S);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT_MS, (long)config->origin.connect_timeout);
    if (config->origin.ca_file) {
        curl_easy_setopt(handle, CURLOPT_CAINFO, config->origin.ca_file);
        curl_easy_setopt(handle, CURLOPT_CAPATH, NULL);
    }
    return easy;
}

static void forget_destination(struct easy *easy)
{
    curl_easy_setopt(easy->handle, CURLOPT_SHARE, NULL);
    curl_easy_setopt(easy->handle, CURLOPT_CURLU, NULL);
    curl_share_cleanup(easy->names);
    curl_url_cleanup(easy->url);
    easy->names = NULL;
    easy->url = NULL;
    buf_clear(&easy->destination);
}

void easy_free(struct easy *easy)
{
    forget_destination(easy);
    curl_easy_cleanup(easy->handle);
    buf_free(&easy->destination);
    buf_free(&easy->text);
    free(easy);
}

/* Sets an option that libcurl copies, and empties the buffer. */
static bool set_text(CURL *handle, CURLoption option, struct buf *text)
{
    const char *value = buf_terminated(text);
    bool is_set = value && curl_easy_setopt(handle, option, value) == CURLE_OK;
    buf_clear(text);
    return is_set;
}

/* Adds a URL that says only where to connect, the parent's URL, and the next hop's address. */
static void write_destination(struct buf *text, const struct route *route, const struct url *url)
{
    buf_add(text, url->scheme == SCHEME_HTTPS ? STR("https://") : STR("http://"));
    forward_write_host_port(text, url->host, url->port);
    buf_add_char(text, '\0');
    if (route->via_parent) {
        buf_add(text, STR("http://"));
        forward_write_host_port(text, route->host, route->port);
    }
    buf_add_char(text, '\0');
    buf_add(text, (struct str){(const char *)route->hops.items, sizeof route->hops.items[0]});
}

/*
 * Hands our own lookup to libcurl, which reads it at the start of the next transfer only. It gets
 * one address: if there are more, race.h makes the connection.
 */
static void write_address(struct buf *text, const struct route *route)
{
    char ip[ADDRESS_TEXT_MAX];
    const struct address *hop = &route->hops.items[0];
    forward_write_host_port(text, route->host, route->port);
    buf_printf(text, hop->any.sa_family == AF_INET ? ":%s" : ":[%s]", address_format_ip(hop, ip));
}

/*
 * The handle gets a cache of names to itself, which holds this one for good. A shared cache is
 * searched for old entries after every transfer, at a cost that grows with the number of origins.
 */
static bool set_destination(struct easy *easy, struct str destination)
{
    CURL *handle = easy->handle;
    const char *url = destination.ptr, *parent = url + strlen(url) + 1;
    forget_destination(easy);
    buf_add(&easy->destination, destination);
    easy->url = curl_url();
    easy->names = curl_share_init();
    return easy->url && easy->names &&
           curl_url_set(easy->url, CURLUPART_URL, url, 0) == CURLUE_OK &&
           curl_share_setopt(easy->names, CURLSHOPT_SHARE, CURL_LOCK_DATA_DNS) == CURLSHE_OK &&
           curl_easy_setopt(handle, CURLOPT_SHARE, easy->names) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_URL, url) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_CURLU, easy->url) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_PROXY, parent) == CURLE_OK;
}

/* These schemes log the connection in, so whoever used it next would be taken for this client. */
static bool claims_connection(const struct fields *fields)
{
    for (size_t i = 0; fields_have(fields, FIELD_BIT(AUTHORIZATION)) && i < fields->count; i++) {
        struct str value = fields->items[i].value;
        if (fields->items[i].id == FIELD_AUTHORIZATION &&
            (str_equal_nocase(str_take(value, strlen("NTLM")), STR("NTLM")) ||
             str_equal_nocase(str_take(value, strlen("Negotiate")), STR("Negotiate"))))
            return true;
    }
    return false;
}

static bool set_method(struct easy *easy, const struct request *request)
{
    CURL *handle = easy->handle;
    bool is_chunked = request->framing.kind == FRAMING_CHUNKED;
    bool was_plain_get = easy->is_plain_get;
    easy->is_plain_get = request->method == METHOD_GET && !request_has_body(request) &&
                         !claims_connection(&request->fields);
    if (was_plain_get && easy->is_plain_get)
        return true;
    curl_easy_setopt(handle, CURLOPT_HTTPGET, 1L); /* undoes the last request's choice */
    /* A kept connection may lead to an HTTP/1.0 server, to which libcurl refuses to send chunks. */
    curl_easy_setopt(handle, CURLOPT_FRESH_CONNECT, (long)is_chunked);
    curl_easy_setopt(handle, CURLOPT_FORBID_REUSE, (long)claims_connection(&request->fields));
    curl_easy_setopt(handle, CURLOPT_INFILESIZE_LARGE,
                     is_chunked ? (curl_off_t)-1 : (curl_off_t)request->framing.length);
    if (request->method == METHOD_HEAD)
        curl_easy_setopt(handle, CURLOPT_NOBODY, 1L);
    else if (request_has_body(request))
        curl_easy_setopt(handle, CURLOPT_UPLOAD, 1L);
    buf_add(&easy->text, request->method_name);
    return set_text(handle, CURLOPT_CUSTOMREQUEST, &easy->text);
}

/* libcurl would rewrite the path of a URL, so the target goes separately. */
static bool set_target(struct easy *easy, const struct route *route, const struct errand *errand)
{
    forward_write_target(&easy->text, errand,
                         route->via_parent && errand->url.scheme != SCHEME_HTTPS);
    return set_text(easy->handle, CURLOPT_REQUEST_TARGET, &easy->text);
}

/* "Name:" with nothing after it keeps libcurl from sending a field of its own. */
static void write_fields(struct buf *text, const struct route *route, const struct errand *errand,
                         field_set omit, struct str extra)
{
    const struct request *request = errand->request;
    forward_write_fields(text, route->upstream, errand, omit);
    buf_add(text, extra);
    if (request_has_body(request))
        buf_add(text, STR("Expect:\r\n"));
    else if (request->framing.kind == FRAMING_LENGTH)
        buf_add(text, STR("Content-Length: 0\r\n"));
    buf_add(text, STR("Accept:\r\n"));
}

/* Cuts the lines up in place. An empty value is spelled "Name;" for libcurl. */
static void list_lines(struct curl_slist *list, char *text, size_t length)
{
    size_t count = 0;
    for (char *line = text, *end; line < text + length; line = end + 2) {
        end = memchr(line, '\r', (size_t)(text + length - line));
        *end = '\0';
        if (end[-1] == ' ')
            memcpy(end - 2, ";", 2);
        list[count] = (struct curl_slist){line, &list[count + 1]};
        count++;
    }
    if (count > 0)
        list[count - 1].next = NULL;
}

static bool set_lists(struct easy *easy, const struct route *route, bool has_moved)
{
    struct buf *text = &easy->text;
    const char *credentials = route->upstream->config->origin.parent.authorization;
    struct address literal;
    bool needs_addresses = has_moved && !address_parse(&literal, route->host, 0);

    size_t addresses_at = text->len;
    if (needs_addresses)
        write_address(text, route);
    buf_add_char(text, '\0');
    size_t credentials_at = text->len;
    if (route->via_parent && credentials)
        buf_printf(text, "Proxy-Authorization: %s", credentials);
    if (!buf_terminated(text))
        return false;
    list_lines(easy->fields, text->ptr, addresses_at);

    static char no_proxy_connection[] = "Proxy-Connection:";
    easy->addresses.data = text->ptr + addresses_at;
    easy->parent_fields[0].data = no_proxy_connection;
    easy->parent_fields[0].next = credentials ? &easy->parent_fields[1] : NULL;
    easy->parent_fields[1].data = text->ptr + credentials_at;
    if (has_moved) {
        CURL *handle = easy->handle;
        curl_easy_setopt(handle, CURLOPT_HTTPHEADER, easy->fields);
        curl_easy_setopt(handle, CURLOPT_RESOLVE, needs_addresses ? &easy->addresses : NULL);
        curl_easy_setopt(handle, CURLOPT_PROXYHEADER,
                         route->via_parent ? easy->parent_fields : NULL);
    }
    return true;
}

bool easy_prepare(struct easy *easy, const struct route *route, const struct errand *errand,
                  field_set omit, struct str extra)
{
    struct buf *text = &easy->text;
    buf_clear(text);
    write_destination(text, route, &errand->url);
    bool has_moved = !str_equal(buf_str(text), buf_str(&easy->destination));
    if (text->failed || (has_moved && !set_destination(easy, buf_str(text))))
        return false;
    buf_clear(text);
    if (!set_method(easy, errand->request) || !set_target(easy, route, errand))
        return false;
    write_fields(text, route, errand, omit, extra);
    return set_lists(easy, route, has_moved);
}
