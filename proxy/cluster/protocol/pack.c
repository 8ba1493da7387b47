#include "proxy/cluster/protocol/pack.h"

enum {
    BITS_PER_BYTE = 7,
    MORE = 1 << BITS_PER_BYTE,
    NUMBER_BYTES_MAX = 10,
};

void pack_number(struct buf *out, uint64_t number)
{
    char bytes[NUMBER_BYTES_MAX];
    size_t count = 0;
    for (; number >= MORE; number >>= BITS_PER_BYTE)
        bytes[count++] = (char)(number | MORE);
    bytes[count++] = (char)number;
    buf_add(out, (struct str){bytes, count});
}

void pack_text(struct buf *out, struct str text)
{
    pack_number(out, text.len);
    buf_add(out, text);
}

static uint64_t fail(struct unpacker *in)
{
    *in = (struct unpacker){STR(""), true};
    return 0;
}

uint64_t unpack_number(struct unpacker *in)
{
    uint64_t number = 0;
    for (size_t i = 0; i < in->rest.len && i < NUMBER_BYTES_MAX; i++) {
        uint64_t byte = (unsigned char)in->rest.ptr[i];
        number |= byte % MORE << i * BITS_PER_BYTE;
        if (byte < MORE) {
            in->rest = str_skip(in->rest, i + 1);
            return number;
        }
    }
    return fail(in);
}

uint64_t unpack_up_to(struct unpacker *in, uint64_t most)
{
    uint64_t number = unpack_number(in);
    return number <= most ? number : fail(in);
}

bool unpack_flag(struct unpacker *in)
{
    return unpack_up_to(in, 1) == 1;
}

struct str unpack_text(struct unpacker *in)
{
    uint64_t length = unpack_number(in);
    if (length > in->rest.len)
        length = fail(in);
    struct str text = str_take(in->rest, length);
    in->rest = str_skip(in->rest, length);
    return text;
}
