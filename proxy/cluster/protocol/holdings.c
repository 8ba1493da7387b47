#include "proxy/cluster/protocol/holdings.h"

#include <endian.h>
#include <stdatomic.h>
#include <stdlib.h>

enum {
    SLOTS = 1 << 16
};

struct manager_state {
    struct set_position set_position;
    atomic_uint_fast64_t void_up_to;
    atomic_int_fast64_t
        lease_until; /* is set after the stamps that it depends on, and read first */
};

struct holdings {
    int64_t lease;
    uint64_t stamp;
    atomic_uint_fast64_t void_up_to[SLOTS];
    struct manager_state managers[];
};

struct holdings *holdings_new(size_t node_count, int64_t lease, uint64_t first_stamp)
{
    struct holdings *holdings =
        calloc(1, sizeof *holdings + node_count * sizeof(struct manager_state));
    if (!holdings)
        return NULL;
    holdings->lease = lease;
    holdings->stamp = first_stamp;
    for (size_t i = 0; i < node_count; i++)
        holdings->managers[i].void_up_to = first_stamp;
    return holdings;
}

struct holder_snapshot holdings_snapshot(const struct holdings *holdings, size_t manager,
                                         int64_t now)
{
    return (struct holder_snapshot){holdings->managers[manager].set_position, now, holdings->stamp};
}

static void drop_all(struct holdings *holdings, struct manager_state *manager,
                     struct set_position end)
{
    manager->lease_until = 0;
    manager->void_up_to = ++holdings->stamp;
    manager->set_position = end;
}

static void drop_each(struct holdings *holdings, struct str ids)
{
    for (uint64_t id; ids.len > 0; ids = str_skip(ids, sizeof id)) {
        memcpy(&id, ids.ptr, sizeof id);
        holdings->void_up_to[le64toh(id) % SLOTS] = ++holdings->stamp;
    }
}

struct set_update_effect holdings_read_set_update(struct holdings *holdings, size_t manager,
                                                  const struct set_update *set_update,
                                                  const struct holder_snapshot *snapshot)
{
    struct set_update_effect effect = {0};
    struct manager_state *from = &holdings->managers[manager];
    if (set_update->end.session == 0)
        return effect;
    if (set_update->end.session != from->set_position.session)
        drop_all(holdings, from, set_update->end);

    uint64_t unread = set_update->end.read > from->set_position.read
                          ? set_update->end.read - from->set_position.read
                          : 0;
    effect.has_overflowed = unread > set_update->ids.len / sizeof(uint64_t);
    if (effect.has_overflowed) {
        drop_all(holdings, from, set_update->end);
    } else {
        drop_each(holdings,
                  str_skip(set_update->ids, set_update->ids.len - unread * sizeof(uint64_t)));
        from->set_position.read += unread;
        effect.invalidations = unread;
    }
    if (snapshot && set_update->renews_lease &&
        snapshot->time + holdings->lease > from->lease_until)
        from->lease_until = snapshot->time + holdings->lease;
    return effect;
}

static bool is_void(const struct holdings *holdings, size_t manager, uint64_t object,
                    uint64_t stamp)
{
    return stamp <= holdings->managers[manager].void_up_to ||
           stamp <= holdings->void_up_to[object % SLOTS];
}

uint64_t holdings_accept(struct holdings *holdings, size_t manager, uint64_t object,
                         struct set_position end, const struct holder_snapshot *snapshot)
{
    struct set_position now = holdings->managers[manager].set_position;
    if (end.session == 0 || now.session != end.session)
        return 0;
    /* A later set update has overtaken this reply. It does no harm unless it named the object. */
    if (now.read != end.read && is_void(holdings, manager, object, snapshot->stamp + 1))
        return 0;
    return ++holdings->stamp;
}

enum stamp_validity holdings_check_stamp(const struct holdings *holdings, size_t manager,
                                         uint64_t object, uint64_t stamp, int64_t now)
{
    bool is_leased = now < holdings->managers[manager].lease_until;
    if (is_void(holdings, manager, object, stamp))
        return STAMP_VOID;
    return is_leased ? STAMP_VALID : STAMP_SUSPENDED;
}
