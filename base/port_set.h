/* A set of TCP ports. A zeroed one is empty. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct port_set {
    uint8_t bits[65536 / 8];
};

static inline bool port_set_has(const struct port_set *ports, uint16_t port)
{
    return ports->bits[port / 8] >> (port % 8) & 1;
}
