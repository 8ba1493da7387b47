#include "proxy/cache/objects/key.h"

#include <endian.h>

enum {
    VARIANT_MARK = 1,
    SLICE_MARK = 2
};

static struct key key_of_child(struct key_space *space, char mark, uint64_t version,
                               const void *name, size_t name_size)
{
    version = htole64(version);
    space->bytes[0] = mark;
    memcpy(space->bytes + 1, &version, sizeof version);
    memcpy(space->bytes + 1 + sizeof version, name, name_size);
    return key_of((struct str){space->bytes, 1 + sizeof version + name_size});
}

struct key key_of_variant(struct key_space *space, uint64_t version, const char *digest)
{
    return key_of_child(space, VARIANT_MARK, version, digest, VARIANT_DIGEST_SIZE);
}

struct key key_of_slice(struct key_space *space, uint64_t version, uint64_t index)
{
    index = htole64(index);
    return key_of_child(space, SLICE_MARK, version, &index, sizeof index);
}

bool key_is_of_slice(struct key key)
{
    return key.text.len > 0 && key.text.ptr[0] == SLICE_MARK;
}
