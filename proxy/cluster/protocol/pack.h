/* The fields of a message between nodes: numbers, seven bits to a byte, and counted text. */
#pragma once

#include "base/buf.h"

void pack_number(struct buf *out, uint64_t number);
void pack_text(struct buf *out, struct str text);

/* After a field that is missing or out of range, `failed` is set and all read as zero or empty. */
struct unpacker {
    struct str rest;
    bool failed;
};

uint64_t unpack_number(struct unpacker *in);
uint64_t unpack_up_to(struct unpacker *in, uint64_t most);
bool unpack_flag(struct unpacker *in);
struct str unpack_text(struct unpacker *in); /* borrowed */
