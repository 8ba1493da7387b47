#include "proxy/cluster/protocol/set_update.h"

void bookmark_pack(struct buf *out, struct bookmark bookmark)
{
    pack_number(out, bookmark.session);
    pack_number(out, bookmark.read);
}

struct bookmark bookmark_unpack(struct unpacker *in)
{
    uint64_t session = unpack_number(in);
    return (struct bookmark){session, unpack_number(in)};
}

void news_pack_head(struct buf *out, struct bookmark end, bool vouches, size_t id_count)
{
    bookmark_pack(out, end);
    pack_number(out, vouches);
    pack_number(out, id_count * sizeof(uint64_t));
}

struct news news_unpack(struct unpacker *in)
{
    struct news news = {.end = bookmark_unpack(in)};
    news.vouches = unpack_flag(in);
    news.ids = unpack_text(in);
    in->failed |=
        news.ids.len % sizeof(uint64_t) != 0 || news.ids.len / sizeof(uint64_t) > news.end.read;
    return news;
}
