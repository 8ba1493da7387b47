/*
 * The addresses of another node's host, which its clients may not reach through this one either.
 * Each takes 16 bytes, an IPv4 one mapped. That is part of the protocol and of the backlog.
 */
#pragma once

#include "base/address.h"
#include "base/buf.h"

enum {
    BARRED_BYTES_MAX = 1024 * sizeof(struct in6_addr)
};

void barred_add(struct buf *barred, const struct address *address);
bool barred_has(struct str barred, const struct address *address);
