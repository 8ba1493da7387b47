/*
 * Collapsed forwarding. A fill is where one origin fetch meets everybody who wants its reply, on
 * whichever loop they are. Its filler appends the body to a short window of slices; followers read
 * from there and are posted when there is more. The fastest follower sets the pace. One who falls
 * behind the window goes on from the cache, or from a fetch of its own.
 */
#pragma once

#include "proxy/cache/objects/catalog.h"
#include "proxy/event/loop.h"

enum {
    FILL_STRIPES = 64
};

/* All the fills under way. Those of one URL share a stripe, whose lock guards their state. */
struct fills {
    struct catalog *catalog;
    struct fill_stripe {
        pthread_mutex_t lock;
        struct list fills;
    } stripes[FILL_STRIPES];
};

void fills_init(struct fills *fills, struct catalog *catalog);
void fills_destroy(struct fills *fills);

/* Whether anything is being fetched for this URL. */
bool fills_have_url(struct fills *fills, struct key url);

/* Adds the key of each URL that is being fetched, and a line feed. */
void fills_write_urls(struct fills *fills, struct buf *out);

struct fill;

/* What a fill's reply has turned out to be. */
struct fill_result {
    enum {
        FILL_PENDING,
        FILL_FETCHED,   /* `object` is arriving */
        FILL_CONFIRMED, /* a 304: `object` is the stored one with a new head */
        FILL_UNSHARED,  /* there is nothing for followers, who must ask for themselves */
    } kind;
    struct entry *object;
    struct entry *variants; /* if the reply has Vary */
    bool is_personal;       /* it answers a request with cookies, so only freshness can share it */
    bool is_denied;         /* to its leader's credentials, which says nothing of anyone else's */
};

void fill_result_release(struct fill_result *result);

/* Following */

/* Zeroed but for `task` and `is_background` at first. It must not be moved while it follows. */
struct follower {
    struct task *task;
    bool is_background;   /* it only wants the object stored, and so always leads */
    struct fill *fill;    /* NULL while it follows none */
    bool is_leader;       /* the fill that it joined last was started for it */
    uint64_t fetched;     /* the offset that the fill had reached at the last fill_read */
    bool is_behind_limit; /* that found the fill held up by a follower with a bandwidth limit */

    /* Private, under the stripe's lock. */
    struct list link;
    uint64_t offset;
    bool is_waiting, is_limited;
};

struct collapse_request {
    struct key url;
    struct purge_stamp purge_stamp;
    struct key key;             /* of the object */
    unsigned changes;           /* the key's count from when it was looked up */
    const struct entry *object; /* if only a part of this known version is wanted */
    struct span gap;            /* that part, from the start of a slice */
    bool may_follow;            /* another's fill will do */
    bool may_lead;              /* a new one may be started */
    bool may_be_followed;       /* others may wait for the head of a new one */
    bool is_private;            /* a new one is only for those who find its object in the cache */
    bool is_patient;            /* one that has been silent for cache.collapse_timeout will do */
};

enum join_result {
    JOIN_FOLLOWING,
    JOIN_LEADING,  /* the fill is new, and the caller must give it a filler */
    JOIN_NEEDLESS, /* the cache has changed since it was searched: search again */
    JOIN_FAILED,   /* there is none, and none may be started, or memory is short */
};

enum join_result fill_join(struct fills *fills, const struct collapse_request *collapse,
                           struct follower *follower);

/* Follows a fill that is bringing bytes of this version, if any is. Returns where those start. */
uint64_t fill_join_any(struct fills *fills, struct key url, uint64_t version,
                       struct follower *follower);

/* A bandwidth limit is holding its client back. Harmless if it follows none. */
void fill_note_limited(struct follower *follower);

/* Harmless if it follows none. */
void fill_leave(struct follower *follower);

/* Puts `to`, which follows none, in the place of `from`. Both must have the same task. */
void fill_hand_over(struct follower *from, struct follower *to);

/* The entries are the caller's. While it is pending, the follower is posted when that ends. */
struct fill_result fill_result(struct follower *follower);

/* Up to where the fill has, or will soon have, this version's bytes from `offset`. */
uint64_t fill_reach(struct follower *follower, const struct entry *object, uint64_t offset);

/*
 * Whether the fill was started for this follower, and has fetched the version's byte at `offset`.
 */
bool fill_has_fetched_for(struct follower *follower, uint64_t version, uint64_t offset);

enum fill_read_result {
    FILL_BYTES,
    FILL_WAIT,
    FILL_HELD,      /* a wait, with the window so full that a slower follower may be the cause */
    FILL_BEHIND,    /* the offset lies before the window, but later ones may be here */
    FILL_ELSEWHERE, /* this fill will not have it */
    FILL_UNPROVEN,  /* the origin's reply can't be joined to this version */
    FILL_BODY_END,  /* the offset is the length of the body */
    FILL_BROKEN,    /* the origin broke off before it */
};

/* Moves the follower to `offset` of the version, and gives the bytes from there if it can. */
enum fill_read_result fill_read(struct follower *follower, uint64_t version, uint64_t offset,
                                struct piece *piece);

/* Filling: for the filler alone, whose task is posted when followers come, go or move on. */

void fill_adopt(struct fill *fill, struct task *filler);

/* Whether it was started for a follower in the background. */
bool fill_is_for_background(const struct fill *fill);

/* The body's bytes will be those of `span`, whose end may be LENGTH_UNKNOWN. Shares the entries. */
void fill_announce(struct fill *fill, const struct fill_result *result, struct span span);

struct fill_demand {
    bool has_followers;
    bool has_clients; /* followers that are not in the background */
    bool wants_more;  /* the window has room, and the fastest follower is near its edge */
};

/* A frugal fill fetches only what a follower is waiting for, and keeps nothing for latecomers. */
struct fill_demand fill_demand(struct fill *fill, bool is_frugal);

/*
 * Makes these bytes from `start` on readable, and takes the piece over. It follows the window's
 * last, or is a longer form of that. Only after `wants_more`.
 */
void fill_extend(struct fill *fill, uint64_t start, struct piece piece);

/* Notes that the cache holds the slice that starts there, so the window need not. */
void fill_note_saved(struct fill *fill, uint64_t start);

/* The fill keeps a hold on the whole object for its followers, until the last has left. */
void fill_hold_object(struct fill *fill, const struct entry *object);

/* Its body is not what it should be, so no more requests may join it. */
void fill_close(struct fill *fill);

/* Sets the result's `is_denied`, before the fill is finished. */
void fill_note_denied(struct fill *fill);

/* No object names the slices that it has stored. They are removed when the last follower leaves. */
void fill_note_orphaned(struct fill *fill);

enum fill_end {
    FILL_COMPLETED,
    FILL_GIVEN_UP, /* through no fault of the origin's: followers may fetch the rest */
    FILL_FAILED,
};

/* The filler's last call. `object` may replace the announced one, now that more is known. */
void fill_finish(struct fill *fill, enum fill_end end, struct entry *object);
