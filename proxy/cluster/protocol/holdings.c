#include "proxy/cluster/protocol/holdings.h"

#include <endian.h>
#include <stdatomic.h>
#include <stdlib.h>

enum {
    SLOTS = 1 << 16
};

struct manager {
    struct bookmark bookmark;
    atomic_uint_fast64_t void_up_to;
    atomic_int_fast64_t
        lease_until; /* is set after the stamps that it depends on, and read first */
};

struct holdings {
    int64_t lease;
    uint64_t stamp;
    atomic_uint_fast64_t void_up_to[SLOTS];
    struct manager managers[];
};

struct holdings *holdings_new(size_t node_count, int64_t lease, uint64_t first_stamp)
{
    struct holdings *holdings = calloc(1, sizeof *holdings + node_count * sizeof(struct manager));
    if (!holdings)
        return NULL;
    holdings->lease = lease;
    holdings->stamp = first_stamp;
    for (size_t i = 0; i < node_count; i++)
        holdings->managers[i].void_up_to = first_stamp;
    return holdings;
}

struct departure holdings_depart(const struct holdings *holdings, size_t manager, int64_t now)
{
    return (struct departure){holdings->managers[manager].bookmark, now, holdings->stamp};
}

static void drop_all(struct holdings *holdings, struct manager *manager, struct bookmark end)
{
    manager->lease_until = 0;
    manager->void_up_to = ++holdings->stamp;
    manager->bookmark = end;
}

static void drop_each(struct holdings *holdings, struct str ids)
{
    for (uint64_t id; ids.len > 0; ids = str_skip(ids, sizeof id)) {
        memcpy(&id, ids.ptr, sizeof id);
        holdings->void_up_to[le64toh(id) % SLOTS] = ++holdings->stamp;
    }
}

struct news_effect holdings_read_news(struct holdings *holdings, size_t manager,
                                      const struct news *news, const struct departure *departure)
{
    struct news_effect effect = {0};
    struct manager *from = &holdings->managers[manager];
    if (news->end.session == 0)
        return effect;
    if (news->end.session != from->bookmark.session)
        drop_all(holdings, from, news->end);

    uint64_t unread =
        news->end.read > from->bookmark.read ? news->end.read - from->bookmark.read : 0;
    effect.has_overflowed = unread > news->ids.len / sizeof(uint64_t);
    if (effect.has_overflowed) {
        drop_all(holdings, from, news->end);
    } else {
        drop_each(holdings, str_skip(news->ids, news->ids.len - unread * sizeof(uint64_t)));
        from->bookmark.read += unread;
        effect.invalidations = unread;
    }
    if (departure && news->vouches && departure->time + holdings->lease > from->lease_until)
        from->lease_until = departure->time + holdings->lease;
    return effect;
}

static bool is_void(const struct holdings *holdings, size_t manager, uint64_t object,
                    uint64_t stamp)
{
    return stamp <= holdings->managers[manager].void_up_to ||
           stamp <= holdings->void_up_to[object % SLOTS];
}

uint64_t holdings_accept(struct holdings *holdings, size_t manager, uint64_t object,
                         struct bookmark end, const struct departure *departure)
{
    struct bookmark now = holdings->managers[manager].bookmark;
    if (end.session == 0 || now.session != end.session)
        return 0;
    /* Later news has overtaken this reply. It does no harm unless it named the object. */
    if (now.read != end.read && is_void(holdings, manager, object, departure->stamp + 1))
        return 0;
    return ++holdings->stamp;
}

enum honour holdings_honour(const struct holdings *holdings, size_t manager, uint64_t object,
                            uint64_t stamp, int64_t now)
{
    bool is_leased = now < holdings->managers[manager].lease_until;
    if (is_void(holdings, manager, object, stamp))
        return VOID;
    return is_leased ? HONOURED : SUSPENDED;
}
