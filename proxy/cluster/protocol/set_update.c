#include "proxy/cluster/protocol/set_update.h"

void set_position_pack(struct buf *out, struct set_position set_position)
{
    pack_number(out, set_position.session);
    pack_number(out, set_position.read);
}

struct set_position set_position_unpack(struct unpacker *in)
{
    uint64_t session = unpack_number(in);
    return (struct set_position){session, unpack_number(in)};
}

void set_update_pack_head(struct buf *out, struct set_position end, bool renews_lease,
                          size_t id_count)
{
    set_position_pack(out, end);
    pack_number(out, renews_lease);
    pack_number(out, id_count * sizeof(uint64_t));
}

struct set_update set_update_unpack(struct unpacker *in)
{
    struct set_update set_update = {.end = set_position_unpack(in)};
    set_update.renews_lease = unpack_flag(in);
    set_update.ids = unpack_text(in);
    in->failed |= set_update.ids.len % sizeof(uint64_t) != 0 ||
                  set_update.ids.len / sizeof(uint64_t) > set_update.end.read;
    return set_update;
}
