/* The parameters of a call: name=value&name=value, as a browser's form encodes them. */
#pragma once

#include "base/buf.h"
#include "proxy/http/problem.h"

enum {
    PARAMS_MAX = 1000
};

struct param {
    struct str name, value; /* the value has a terminator after it, and none within */
};

/* A zeroed one is empty. */
struct params {
    size_t count;
    struct param *items;
    char *text;
};

/* Returns false and fills `problem` on failure. Free them either way. */
bool params_parse(struct params *params, struct str form, struct problem *problem);
void params_free(struct params *params);

size_t params_count(const struct params *params, const char *name);

/* The first value of that name; empty if there is none. */
struct str params_get(const struct params *params, const char *name);

/* Encodes one more parameter. */
void params_write(struct buf *form, const char *name, struct str value);
