/* The addresses of this host's interfaces, read again whenever they are a second old. */
#pragma once

#include "base/address.h"

/* Starts zeroed. For one thread. */
struct interfaces {
    struct address *addresses;
    size_t count;
    uint64_t valid_until;
};

/* Afterwards `addresses` is NULL only if they have never been readable. */
void interfaces_refresh(struct interfaces *interfaces, uint64_t now_ms);

/* Errs towards true if the addresses have never been readable. */
bool interfaces_have(struct interfaces *interfaces, const struct address *address, uint64_t now_ms);

void interfaces_free(struct interfaces *interfaces);
