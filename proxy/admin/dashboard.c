#include "proxy/admin/dashboard.h"

/* symbol, file, path on the port, type */
#define FILES(X)                                                                                   \
    X(page, "index.html", "/", "text/html")                                                        \
    X(icon, "icon.svg", "/icon.svg", "image/svg+xml")                                              \
    X(style, "style.css", "/style.css", "text/css")                                                \
    X(main, "main.js", "/main.js", "text/javascript")                                              \
    X(api, "api.js", "/api.js", "text/javascript")                                                 \
    X(chart, "chart.js", "/chart.js", "text/javascript")                                           \
    X(confirm, "confirm.js", "/confirm.js", "text/javascript")                                     \
    X(dom, "dom.js", "/dom.js", "text/javascript")                                                 \
    X(format, "format.js", "/format.js", "text/javascript")                                        \
    X(lookup, "lookup.js", "/lookup.js", "text/javascript")                                        \
    X(panels, "panels.js", "/panels.js", "text/javascript")                                        \
    X(requests, "requests.js", "/requests.js", "text/javascript")

#define X(symbol, file, path, type)                                                                \
    __asm__(".pushsection .rodata\n"                                                               \
            ".globl dashboard_" #symbol "\n"                                                       \
            "dashboard_" #symbol ": .incbin \"proxy/admin/dashboard/" file "\"\n"                  \
            ".byte 0\n"                                                                            \
            ".popsection");                                                                        \
    extern const char dashboard_##symbol[];
FILES(X)
#undef X

static const struct dashboard_file files[] = {
#define X(symbol, file, path, type) {path, type "; charset=utf-8", dashboard_##symbol},
    FILES(X)
#undef X
};

const struct dashboard_file *dashboard_find(struct str path)
{
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        if (str_equal(path, str_of(files[i].path)))
            return &files[i];
    }
    return NULL;
}
