/* Asks an origin, without credentials, whether it wants any. */
#pragma once

#include "proxy/cache/exchange/exchange.h"

/* Zeroed at first. */
struct login_probe {
    struct exchange *exchange; /* its owner starts it */
    int status;                /* 0 if there was no reply */
    struct buf head;

    /* Private. */
    size_t body_bytes;
};

/* Returns whether it has ended. If not, the exchange's consumer will be posted. */
bool login_probe_advance(struct login_probe *probe);

/* The WWW-Authenticate value that names a realm for tokens. */
bool login_probe_find_challenge(const struct login_probe *probe, struct str *challenges);

void login_probe_free(struct login_probe *probe);
