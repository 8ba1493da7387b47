/* Request targets. Every part is borrowed from the text that was parsed. */
#pragma once

#include "base/buf.h"

enum {
    URL_HOST_MAX = 255
};

enum scheme {
    SCHEME_HTTP,
    SCHEME_HTTPS,
    SCHEME_FTP,
};

struct str scheme_name(enum scheme scheme); /* in lower case */
uint16_t scheme_port(enum scheme scheme);

struct url {
    enum scheme scheme;
    uint16_t port;        /* the scheme's default if none was given */
    bool has_userinfo;    /* in the text that was parsed: no part below holds it */
    struct str authority; /* as it was written, after any userinfo: the value for Host */
    struct str host;      /* as it was written, but an IPv6 literal has no brackets */
    struct str path;      /* with its query, byte for byte; may be empty or start with '?' */
};

/*
 * Each returns NULL, or what is wrong. A host is an IP literal or a name of letters, digits, '-',
 * '_' and '.'. A fragment, a zone, port 0 and a number in a spelling that
 * resolvers disagree on (0x7f.1, 017.0.0.1, 2130706433) are refused. What is wrong is a clause
 * in lower case. A `default_port` of 0 makes the port a must.
 */
const char *url_parse(struct url *url, struct str absolute);
const char *url_parse_authority(struct url *url, struct str authority, uint16_t default_port);

/* The authority at the front of what follows "://". */
struct str url_leading_authority(struct str text);
struct str url_without_userinfo(struct str authority);

/* Adds the text with each %XX as the byte that it stands for. */
void url_write_decoded(struct buf *out, struct str text);

/* Any byte may be in a path and its query but a space, a control character and '#'. */
const char *url_check_path(struct str path);

/* Adds "scheme://authority", with the authority as it was written. */
void url_write_site(struct buf *out, const struct url *url);

/* Adds the path and query as an origin expects them: "/" stands for an empty path. */
void url_write_path(struct buf *out, const struct url *url);

/* Adds the normal form: scheme and host in lower case, no default port, the path untouched. */
void url_write(struct buf *out, const struct url *url);

/*
 * Adds the normal form of a Location or Content-Location value. Returns false if it is malformed or
 * names another origin than `base`.
 */
bool url_write_reference(struct buf *out, const struct url *base, struct str reference);

/* The same, but it may name any origin, unless that comes with userinfo. */
bool url_write_location(struct buf *out, const struct url *base, struct str reference);

bool url_is_same_origin(const struct url *a, const struct url *b);
