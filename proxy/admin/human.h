/* Figures as people read them. Each returns its text by value, to be used within one statement. */
#pragma once

#include <stdint.h>

struct human {
    char text[32];
};

struct human human_bytes(uint64_t bytes);                  /* 1.5 GiB */
struct human human_duration(uint64_t seconds);             /* 2 h 5 min */
struct human human_percent(uint64_t part, uint64_t whole); /* 99.9%: never rounded up */

/* "s", unless the count is 1. */
const char *human_plural(uint64_t count);
