/* The place of a member on another machine: nbd://HOST[:PORT][/EXPORT]. No I/O. */
#pragma once

#include <stdbool.h>

enum {
    NBD_URL_MAX = 256, /* with the terminator */
    NBD_DEFAULT_PORT = 10809,
};

struct nbd_url {
    char host[NBD_URL_MAX]; /* in lower case; an IPv6 address is canonical, and has no brackets */
    unsigned port;
    char name[NBD_URL_MAX]; /* of the export, decoded; may be empty */
};

/* Whether the place is meant as an NBD URL, valid or not, rather than as a path. */
bool nbd_url_is_meant(const char *place);

/* Returns NULL, or what is wrong with it. */
const char *nbd_url_parse(const char *place, struct nbd_url *url);

/* Whether both are valid and name one export, as far as their spelling tells. */
bool nbd_url_same(const char *a, const char *b);
