#include "base/digest.h"

static const struct {
    const char *name;
    size_t size;
} kinds[] = {
    [DIGEST_NONE] = {"none", 0},
    [DIGEST_SHA256] = {"sha256", 32},
    [DIGEST_SHA512] = {"sha512", 64},
    [DIGEST_BLAKE2B_256] = {"blake2b-256", 32},
};

size_t digest_size(enum digest_kind kind)
{
    return kinds[kind].size;
}

void digest_write(struct buf *out, const struct digest *digest)
{
    static const char digits[] = "0123456789abcdef";
    buf_add(out, str_of(kinds[digest->kind].name));
    buf_add_char(out, ':');
    for (size_t i = 0; i < digest_size(digest->kind); i++) {
        buf_add_char(out, digits[digest->bytes[i] >> 4]);
        buf_add_char(out, digits[digest->bytes[i] & 15]);
    }
}
