/* A client's request, written out anew for the next hop. */
#pragma once

#include "base/piece.h"
#include "proxy/origin/upstream.h"

/* What to ask of an origin, and for whom. */
struct origin_request {
    struct request *request;
    struct url url; /* the request's, unless a rule has moved it to HTTPS */
    enum clearance clearance;
    struct piece barred;     /* for another node's client, as barred.h has it; borrowed */
    struct binding *binding; /* the client's, if it has logged a connection to this site in */
    bool upgrades;           /* its Upgrade is passed on */
    bool follows_redirects;  /* if it is a plain GET or HEAD */
};

/* Adds the request target: the client's path byte for byte, made absolute for a parent proxy. */
void forward_write_target(struct buf *out, const struct origin_request *origin_request,
                          bool absolute);

/* Adds the whole head, without the fields in `omit` and with the lines of `extra`. */
void forward_write_head(struct buf *out, const struct upstream *upstream,
                        const struct origin_request *origin_request, bool to_parent, field_set omit,
                        struct str extra);

/* Adds the next bytes of the request's body, framed as the head has said. */
void forward_write_body(struct buf *out, const struct request *request, struct str data,
                        bool is_last);

/* Adds "host:port", with brackets round an IPv6 literal. */
void forward_write_host_port(struct buf *out, struct str host, uint16_t port);

/* Whether Max-Forwards applies to the request, and its value if so. */
bool forward_hops_left(const struct request *request, uint64_t *hops);
