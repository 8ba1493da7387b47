#include "proxy/origin/easy.h"

enum {
    RECEIVE_BUFFER = 64 * 1024,
    ADDRESS_CACHE_S = 60,
    IDLE_CONNECTION_S = 55, /* a little under the commonest keep-alive time of servers */
};

CURL *easy_new(struct upstream *upstream)
{
    const struct config *config = upstream->config;
    CURL *handle = curl_easy_init();
    if (!handle)
        return NULL;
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
    curl_easy_setopt(handle, CURLOPT_DNS_CACHE_TIMEOUT, (long)ADDRESS_CACHE_S);
    curl_easy_setopt(handle, CURLOPT_MAXAGE_CONN, (long)IDLE_CONNECTION_S);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT_MS, (long)config->origin.connect_timeout);
    if (config->origin.ca_file) {
        curl_easy_setopt(handle, CURLOPT_CAINFO, config->origin.ca_file);
        curl_easy_setopt(handle, CURLOPT_CAPATH, NULL);
    }
    return handle;
}

/* Sets an option that libcurl copies, and empties the buffer. */
static bool set_text(CURL *handle, CURLoption option, struct buf *text)
{
    const char *value = buf_terminated(text);
    bool is_set = value && curl_easy_setopt(handle, option, value) == CURLE_OK;
    buf_clear(text);
    return is_set;
}

/* The URL only says where to connect. libcurl would rewrite a path, so that goes separately. */
static bool set_destination(CURL *handle, struct buf *text, const struct route *route,
                            const struct errand *errand)
{
    buf_add(text, errand->url.https ? STR("https://") : STR("http://"));
    forward_write_host_port(text, errand->url.host, errand->url.port);
    if (!set_text(handle, CURLOPT_URL, text))
        return false;
    if (route->via_parent) {
        buf_add(text, STR("http://"));
        forward_write_host_port(text, route->host, route->port);
    }
    if (!set_text(handle, CURLOPT_PROXY, text))
        return false;
    forward_write_target(text, errand, route->via_parent && !errand->url.https);
    return set_text(handle, CURLOPT_REQUEST_TARGET, text);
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

static bool set_method(CURL *handle, struct buf *text, const struct request *request)
{
    bool is_chunked = request->framing.kind == FRAMING_CHUNKED;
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
    buf_add(text, request->method_name);
    return set_text(handle, CURLOPT_CUSTOMREQUEST, text);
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

/* Hands our own lookup to libcurl. The plus sign lets the entry expire from its cache. */
static void write_addresses(struct buf *text, const struct route *route)
{
    buf_add_char(text, '+');
    forward_write_host_port(text, route->host, route->port);
    for (size_t i = 0; i < route->hops.count; i++) {
        char ip[ADDRESS_TEXT_MAX];
        const struct address *hop = &route->hops.items[i];
        buf_printf(text, hop->any.sa_family == AF_INET ? "%c%s" : "%c[%s]", i == 0 ? ':' : ',',
                   address_format_ip(hop, ip));
    }
}

/* Cuts the lines up in place. An empty value is spelled "Name;" for libcurl. */
static struct curl_slist *list_of_lines(char *text, size_t length)
{
    struct curl_slist *list = malloc((FIELDS_MAX + 16) * sizeof *list);
    if (!list)
        return NULL;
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
    return list;
}

static bool set_lists(CURL *handle, struct easy_lists *lists, const struct route *route,
                      const struct errand *errand, field_set omit, struct str extra)
{
    struct buf *text = &lists->text;
    const char *credentials = route->upstream->config->origin.parent.authorization;
    struct address literal;
    bool is_name = !address_parse(&literal, route->host, 0);

    write_fields(text, route, errand, omit, extra);
    size_t addresses_at = text->len;
    if (is_name)
        write_addresses(text, route);
    buf_add_char(text, '\0');
    size_t credentials_at = text->len;
    if (route->via_parent && credentials)
        buf_printf(text, "Proxy-Authorization: %s", credentials);
    if (!buf_terminated(text) || !(lists->fields = list_of_lines(text->ptr, addresses_at)))
        return false;

    static char no_proxy_connection[] = "Proxy-Connection:";
    lists->addresses.data = text->ptr + addresses_at;
    lists->parent_fields[0].data = no_proxy_connection;
    lists->parent_fields[0].next = credentials ? &lists->parent_fields[1] : NULL;
    lists->parent_fields[1].data = text->ptr + credentials_at;
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, lists->fields);
    curl_easy_setopt(handle, CURLOPT_RESOLVE, is_name ? &lists->addresses : NULL);
    curl_easy_setopt(handle, CURLOPT_PROXYHEADER, route->via_parent ? lists->parent_fields : NULL);
    return true;
}

bool easy_prepare(CURL *handle, struct easy_lists *lists, const struct route *route,
                  const struct errand *errand, field_set omit, struct str extra)
{
    return set_destination(handle, &lists->text, route, errand) &&
           set_method(handle, &lists->text, errand->request) &&
           set_lists(handle, lists, route, errand, omit, extra);
}

void easy_lists_free(struct easy_lists *lists)
{
    buf_free(&lists->text);
    free(lists->fields);
    *lists = (struct easy_lists){0};
}
