#include "proxy/origin/forward.h"

#include <inttypes.h>

void forward_write_target(struct buf *out, const struct origin_request *origin_request,
                          bool absolute)
{
    const struct url *url = &origin_request->url;
    if (absolute)
        url_write_site(out, url);
    /* OPTIONS without a path asks about the whole server (RFC 9112 section 3.2.4). */
    if (origin_request->request->method != METHOD_OPTIONS || url->path.len > 0)
        url_write_path(out, url);
    else if (!absolute)
        buf_add_char(out, '*');
}

bool forward_hops_left(const struct request *request, uint64_t *hops)
{
    return (request->method == METHOD_OPTIONS || request->method == METHOD_TRACE) &&
           str_to_number(fields_get(&request->fields, FIELD_MAX_FORWARDS), hops);
}

static void write_fields(struct buf *out, const struct upstream *upstream,
                         const struct origin_request *origin_request, field_set omit)
{
    const struct request *request = origin_request->request;
    field_write(out, STR("Host"), origin_request->url.authority);
    uint64_t hops;
    if (forward_hops_left(request, &hops) && hops > 0) {
        omit |= FIELD_BIT(MAX_FORWARDS);
        buf_add(out, STR("Max-Forwards: "));
        buf_add_number(out, hops - 1);
        buf_add(out, STR("\r\n"));
    }
    omit |= FIELD_BIT(HOST) | FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(EXPECT);
    fields_write(out, &request->fields, omit);
    upstream_write_via(upstream, out, request->is_http10);
}

void forward_write_head(struct buf *out, const struct upstream *upstream,
                        const struct origin_request *origin_request, bool to_parent, field_set omit,
                        struct str extra)
{
    const struct request *request = origin_request->request;
    const char *credentials = upstream->config->origin.parent.authorization;
    buf_add(out, request->method_name);
    buf_add_char(out, ' ');
    if (request->method == METHOD_CONNECT)
        forward_write_host_port(out, origin_request->url.host, origin_request->url.port);
    else
        forward_write_target(out, origin_request, to_parent);
    buf_add(out, STR(" HTTP/1.1\r\n"));
    write_fields(out, upstream, origin_request, omit);
    buf_add(out, extra);
    if (origin_request->upgrades) {
        field_write(out, STR("Connection"), STR("Upgrade"));
        field_write(out, STR("Upgrade"), fields_get(&request->fields, FIELD_UPGRADE));
    }
    if (to_parent && credentials)
        field_write(out, STR("Proxy-Authorization"), str_of(credentials));
    if (request->framing.kind == FRAMING_CHUNKED)
        field_write(out, STR("Transfer-Encoding"), STR("chunked"));
    else if (request->framing.kind == FRAMING_LENGTH && request->method != METHOD_CONNECT)
        buf_printf(out, "Content-Length: %" PRIu64 "\r\n", request->framing.length);
    buf_add(out, STR("\r\n"));
}

void forward_write_body(struct buf *out, const struct request *request, struct str data,
                        bool is_last)
{
    bool is_chunked = request->framing.kind == FRAMING_CHUNKED;
    if (is_chunked && data.len > 0)
        buf_printf(out, "%zx\r\n", data.len);
    buf_add(out, data);
    if (is_chunked && data.len > 0)
        buf_add(out, STR("\r\n"));
    if (is_chunked && is_last)
        buf_add(out, STR("0\r\n\r\n"));
}

void forward_write_host_port(struct buf *out, struct str host, uint16_t port)
{
    bool is_ipv6 = str_contains(host, ':');
    buf_add(out, is_ipv6 ? STR("[") : STR(""));
    buf_add(out, host);
    buf_add(out, is_ipv6 ? STR("]:") : STR(":"));
    buf_add_number(out, port);
}
