/* A client's request head: repaired where it is sloppy, unless that could move its body's end. */
#pragma once

#include "proxy/http/body.h"
#include "proxy/http/fields.h"
#include "proxy/http/problem.h"
#include "proxy/http/repair.h"
#include "proxy/http/url.h"

enum {
    REQUEST_HEAD_MAX = 64 * 1024,   /* beyond it, or beyond FIELDS_MAX fields: 431 */
    REQUEST_TARGET_MAX = 16 * 1024, /* beyond it: 414 */
};

enum method {
    METHOD_GET,
    METHOD_HEAD,
    METHOD_OPTIONS,
    METHOD_TRACE,
    METHOD_PUT,
    METHOD_DELETE,
    METHOD_POST,
    METHOD_CONNECT,
    METHOD_OTHER, /* any other token, which counts as unsafe */
};

enum target_form {
    TARGET_ABSOLUTE,  /* GET http://host/path: `url` comes from the target, and Host is ignored */
    TARGET_ORIGIN,    /* GET /path: the authority in `url` comes from Host; https over TLS */
    TARGET_AUTHORITY, /* CONNECT host:port */
    TARGET_ASTERISK,  /* OPTIONS *: `url` is zeroed */
};

/* Never changes once parsed. It owns its text, and belongs to one thread. */
struct request {
    unsigned references;
    enum method method;
    struct str method_name, target; /* like `url` and Host, the target has no userinfo */
    enum target_form form;
    struct url url;
    bool is_http10;
    bool keep_alive; /* by version, Connection and Proxy-Connection; never after a sloppy head */
    bool expects_continue; /* never on HTTP/1.0 */
    bool wants_upgrade;    /* HTTP/1.1, with Upgrade, and with Connection naming it */
    struct framing framing;
    repair_set repairs;
    struct buf rewritten, login; /* private: a repaired target, and an ftp:// URL's Authorization */
    struct request *model;       /* private: it is held, if the text is borrowed from it */
    struct fields fields;
    char *text;                /* after the array */
    struct field own_fields[]; /* as many as this head needs */
};

enum parse_result {
    PARSE_INCOMPLETE,
    PARSE_DONE,
    PARSE_FAILED,
};

/* What is known of a head that is arriving in parts. Zeroed before each request. */
struct request_scan {
    size_t scanned;  /* so that a head sent byte by byte costs linear time */
    size_t start;    /* after the empty lines that may precede a request */
    size_t line_end; /* the LF of the request line; 0 until it has arrived */
    unsigned lines;  /* after the request line */
    bool has_method, has_crlf, has_bare_lf, has_fold;
    const struct url *tls_site; /* the caller's: if the request came over TLS, for which site */
};

/*
 * `input` is all that has arrived of this request, and perhaps more. On PARSE_DONE the head is the
 * first `*used` bytes and `*request` is the caller's. On PARSE_FAILED the connection must be closed
 * after the answer that `problem` describes.
 */
enum parse_result request_parse(struct request_scan *scan, struct str input, size_t *used,
                                struct request **request, struct problem *problem);

/* Parses a whole head that wisecache wrote itself. Returns NULL and fills `problem` on failure. */
struct request *request_from_text(struct str head, struct problem *problem);

struct request *request_hold(struct request *request);
void request_release(struct request *request); /* accepts NULL */

bool request_has_body(const struct request *request); /* chunked, or a length above zero */
bool request_is_safe(const struct request *request);
bool request_is_idempotent(const struct request *request);

/* Whether Via shows that the request has passed through the proxy of this name. */
bool request_has_visited(const struct request *request, struct str name);
