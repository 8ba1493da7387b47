#include "proxy/client/own_reply.h"

#include "base/clock.h"
#include "proxy/http/date.h"
#include "proxy/http/response.h"

enum {
    TARGET_SHOWN_MAX = 512
};

void own_reply_write_head(struct buf *out, const struct upstream *upstream, int status,
                          const char *content_type)
{
    status_line_write(out, status, str_of(status_reason(status)));
    buf_add(out, STR("Date: "));
    date_write(out, clock_wall() / 1000);
    buf_add(out, STR("\r\nCache-Control: no-store\r\n"));
    if (status == 407)
        field_write(out, STR("Proxy-Authenticate"), STR(PROXY_CHALLENGE));
    /* The page appears under the origin's name, so it gets none of that origin's powers. */
    if (content_type)
        buf_printf(out,
                   "Content-Type: %s\r\n"
                   "Content-Security-Policy: default-src 'none'\r\n"
                   "X-Content-Type-Options: nosniff\r\n",
                   content_type);
    upstream_write_via(upstream, out, false);
    buf_add(out, STR("Cache-Status: wisecache; detail=own-reply\r\n"));
}

void own_reply_write_page(struct buf *out, const struct problem *problem,
                          const struct request *request)
{
    const char *reason = status_reason(problem->status);
    buf_printf(out,
               "<!DOCTYPE html>\n<html lang=\"en\">\n<title>%d %s</title>\n<h1>%d %s</h1>\n<p>",
               problem->status, reason, problem->status, reason);
    buf_add_html(out, str_of(problem->cause));
    buf_add(out, STR("</p>\n"));
    if (request) {
        buf_add(out, STR("<p><code>"));
        buf_add_html(out, request->method_name);
        buf_add_char(out, ' ');
        buf_add_html(out, str_take(request->target, TARGET_SHOWN_MAX));
        buf_add(out, STR("</code></p>\n"));
    }
    buf_add(out, STR("<hr>\n<p>wisecache</p>\n</html>\n"));
}
