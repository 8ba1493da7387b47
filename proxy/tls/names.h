/* Hosts as certificates name them: in a leaf's subjectAltName, and in a CA's name constraints. */
#pragma once

#include <openssl/x509v3.h>

#include "proxy/rules/domains.h"

enum {
    CONSTRAINTS_BYTES_MAX = 16 * 1024 /* Java takes no handshake message of over 32 KiB */
};

/* `host` is a name or an IP address. */
bool names_add_host(X509 *certificate, struct str host);

/*
 * Permits these hosts and, since X.509 can't say otherwise, all that are below them. Returns NULL
 * if memory is short.
 */
NAME_CONSTRAINTS *names_constrain_to(const struct domains *hosts);

size_t names_constraints_size(const NAME_CONSTRAINTS *constraints);

/* Whether the constraints of all these CAs leave room for a listed host, or for a wildcard's. */
bool names_are_permitted(STACK_OF(X509) * chain, const struct domain *listed);
