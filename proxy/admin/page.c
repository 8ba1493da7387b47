#include "proxy/admin/page.h"

#include "proxy/admin/summary.h"

static const char opening[] =
    "<!DOCTYPE html>\n"
    "<html lang=\"en\">\n"
    "<meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
    "<meta name=\"color-scheme\" content=\"light dark\">\n"
    "<title>wisecache</title>\n"
    "<style>\n"
    "body { font: 1rem/1.5 system-ui, sans-serif; max-width: 44rem; margin: auto; padding: 1rem }\n"
    "th { text-align: left; vertical-align: top; padding-right: 1.5rem }\n"
    "td { overflow-wrap: anywhere }\n"
    "</style>\n"
    "<h1>wisecache</h1>\n"
    "<table>\n";

static const char closing[] =
    "</table>\n"
    "<form action=\"/explain\"><p><label>URL <input name=\"url\" type=\"url\" required></label>\n"
    "<button>Explain</button></p></form>\n"
    "<p><a href=\"/status\">Status as JSON</a> &middot; <a href=\"/metrics\">Metrics</a> &middot;\n"
    "<a href=\"/healthz\">Health check</a></p>\n"
    "</html>\n";

static void add_row(struct buf *out, const char *label, struct str text)
{
    buf_printf(out, "<tr><th scope=\"row\">%s</th><td>", label);
    buf_add_html(out, text);
    buf_add(out, STR("</td></tr>\n"));
}

void page_write(struct buf *out, const json_t *status)
{
    buf_add(out, str_of(opening));
    summary_write(out, status, add_row);
    buf_add(out, str_of(closing));
}
