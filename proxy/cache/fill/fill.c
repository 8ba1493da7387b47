#include "proxy/cache/fill/fill.h"

#include "proxy/cache/objects/holds.h"

enum {
    WINDOW_SLOTS = 6,
    READ_AHEAD = 2 * SLICE_SIZE,    /* how far the fetch may run ahead of its fastest follower */
    WORTH_WAITING = 4 * SLICE_SIZE, /* for a byte further ahead, a range request is quicker */
};

/* A slice so far, or a piece of one that is being relayed. */
struct window_slot {
    uint64_t start;
    struct piece piece;
    bool is_saved;
};

struct fill {
    struct catalog *catalog;
    struct fill_stripe *stripe;
    struct list link;
    struct list followers;
    struct task *filler;
    bool is_filler_waiting;
    uint64_t moved_at; /* when it began or last brought something, by a loop's clock */
    bool is_finished;
    enum fill_end end;

    struct purge_stamp purge_stamp;
    uint64_t key_hash;
    bool may_be_followed, is_private, is_for_background;
    bool is_resumption; /* it was asked for a part of `version` */
    uint64_t version;
    struct fill_result result;

    struct span span;   /* all that it will fetch */
    struct span window; /* what can be read now */
    bool has_lost_slices;
    struct window_slot slots[WINDOW_SLOTS]; /* the oldest first */
    size_t slot_count;
    struct hold *hold;
    bool is_orphaned;

    struct key url;
    char url_text[];
};

void fills_init(struct fills *fills, struct catalog *catalog)
{
    fills->catalog = catalog;
    for (size_t i = 0; i < FILL_STRIPES; i++) {
        pthread_mutex_init(&fills->stripes[i].lock, NULL);
        list_init(&fills->stripes[i].fills);
    }
}

void fills_destroy(struct fills *fills)
{
    for (size_t i = 0; i < FILL_STRIPES; i++)
        pthread_mutex_destroy(&fills->stripes[i].lock);
}

bool fills_have_url(struct fills *fills, struct key url)
{
    struct fill_stripe *stripe = &fills->stripes[url.hash % FILL_STRIPES];
    bool is_found = false;
    pthread_mutex_lock(&stripe->lock);
    LIST_EACH (link, &stripe->fills) {
        const struct fill *fill = CONTAINER_OF(link, struct fill, link);
        is_found |= key_equal(fill->url, url) && !fill->is_finished;
    }
    pthread_mutex_unlock(&stripe->lock);
    return is_found;
}

void fills_write_urls(struct fills *fills, struct buf *out)
{
    for (size_t i = 0; i < FILL_STRIPES; i++) {
        pthread_mutex_lock(&fills->stripes[i].lock);
        LIST_EACH (link, &fills->stripes[i].fills) {
            buf_add(out, CONTAINER_OF(link, struct fill, link)->url.text);
            buf_add_char(out, '\n');
        }
        pthread_mutex_unlock(&fills->stripes[i].lock);
    }
}

void fill_result_release(struct fill_result *result)
{
    entry_assign(&result->object, NULL);
    entry_assign(&result->variants, NULL);
}

static struct fill_result fill_result_share(const struct fill_result *result)
{
    entry_hold(result->object);
    entry_hold(result->variants);
    return *result;
}

static void lock(struct fill *fill)
{
    pthread_mutex_lock(&fill->stripe->lock);
}

static void unlock(struct fill *fill)
{
    pthread_mutex_unlock(&fill->stripe->lock);
}

/* A fill lasts until its filler has finished and its last follower has left. */
static void unlock_or_free(struct fill *fill)
{
    bool is_unused = fill->is_finished && list_is_empty(&fill->followers);
    if (is_unused)
        list_unlink(&fill->link);
    unlock(fill);
    if (!is_unused)
        return;
    for (size_t i = 0; i < fill->slot_count; i++)
        piece_release(&fill->slots[i].piece);
    hold_release(fill->hold);
    if (fill->is_orphaned)
        catalog_drop_slices(fill->catalog, fill->version,
                            (struct span){fill->span.start, fill->window.end});
    fill_result_release(&fill->result);
    free(fill);
}

static uint64_t slot_end(const struct window_slot *slot)
{
    return slot->start + slot->piece.bytes.len;
}

/* NULL if the window does not have that byte. */
static struct window_slot *slot_at(struct fill *fill, uint64_t offset)
{
    for (struct window_slot *slot = fill->slots; slot < fill->slots + fill->slot_count; slot++) {
        if (offset >= slot->start && offset < slot_end(slot))
            return slot;
    }
    return NULL;
}

static bool is_window_full(const struct fill *fill)
{
    return fill->slot_count == WINDOW_SLOTS;
}

static void wake_filler(struct fill *fill)
{
    if (fill->filler)
        task_post(fill->filler);
    fill->is_filler_waiting = false;
}

static void wake_followers(struct fill *fill)
{
    if (fill->filler)
        fill->moved_at = uv_now(&fill->filler->loop->uv);
    LIST_EACH (link, &fill->followers) {
        struct follower *follower = CONTAINER_OF(link, struct follower, link);
        if (follower->is_waiting)
            task_post(follower->task);
        follower->is_waiting = false;
    }
}

/* Following */

static bool covers(const struct fill *fill, const struct entry *object, uint64_t offset)
{
    bool can_jump = object->facts.flags & ENTRY_RESUMABLE;
    bool has_version = fill->result.kind == FILL_FETCHED ||
                       (fill->result.kind == FILL_PENDING && fill->is_resumption);
    if (!has_version || fill->version != object->facts.version || offset < fill->window.start)
        return false;
    if (fill->is_finished)
        return offset < fill->window.end || (offset == 0 && fill->end == FILL_COMPLETED);
    return offset < fill->span.end && (!can_jump || offset <= fill->window.end + WORTH_WAITING);
}

/* Hashes will do: a follower compares the object's whole key with its own before using it. */
static bool grants(struct fills *fills, const struct fill *fill,
                   const struct collapse_request *collapse)
{
    if (collapse->object)
        return covers(fill, collapse->object, collapse->gap.start);
    if (fill->is_finished || fill->is_resumption || fill->is_private ||
        !catalog_is_unpurged(fills->catalog, fill->purge_stamp))
        return false;
    if (fill->result.kind == FILL_PENDING)
        return fill->may_be_followed && fill->key_hash == collapse->key.hash;
    /* An object that the cache does not list yet can be found only here. */
    return fill->result.kind == FILL_FETCHED && !fill->has_lost_slices &&
           fill->result.object->key.hash == collapse->key.hash && fill->span.start == 0;
}

/* One that waits only for its followers to read will move again if a newcomer reads. */
static bool is_silent(struct fills *fills, const struct fill *fill, uint64_t now)
{
    return !fill->is_finished && (!fill->is_filler_waiting || is_window_full(fill)) &&
           fill->moved_at + fills->catalog->config->cache.collapse_timeout <= now;
}

static struct fill *find_fill(struct fills *fills, struct fill_stripe *stripe,
                              const struct collapse_request *collapse, uint64_t now)
{
    LIST_EACH (link, &stripe->fills) {
        struct fill *fill = CONTAINER_OF(link, struct fill, link);
        if (key_equal(fill->url, collapse->url) && grants(fills, fill, collapse) &&
            (collapse->is_patient || !is_silent(fills, fill, now)))
            return fill;
    }
    return NULL;
}

/* A filler stores its bytes before they leave its fill, so under the lock they can't be missed. */
static bool has_become_needless(struct catalog *catalog, const struct collapse_request *collapse)
{
    if (!collapse->object)
        return catalog_changes(catalog, collapse->key) != collapse->changes;
    struct key_space space;
    uint64_t index = collapse->gap.start / SLICE_SIZE;
    return catalog_has(catalog, key_of_slice(&space, collapse->object->facts.version, index));
}

static struct fill *new_fill(struct fills *fills, struct fill_stripe *stripe,
                             const struct collapse_request *collapse, uint64_t now)
{
    struct fill *fill = malloc(sizeof *fill + collapse->url.text.len);
    if (!fill)
        return NULL;
    *fill = (struct fill){
        .catalog = fills->catalog,
        .stripe = stripe,
        .moved_at = now,
        .purge_stamp = collapse->purge_stamp,
        .key_hash = collapse->key.hash,
        .may_be_followed = collapse->may_be_followed,
        .is_private = collapse->is_private,
        .is_resumption = collapse->object != NULL,
        .version = collapse->object ? collapse->object->facts.version : 0,
        .span = collapse->gap,
        .window = {collapse->gap.start, collapse->gap.start},
    };
    char *cursor = fill->url_text;
    fill->url = (struct key){str_place(&cursor, collapse->url.text), collapse->url.hash};
    list_init(&fill->followers);
    list_push_front(&stripe->fills, &fill->link);
    return fill;
}

static void follow(struct fill *fill, struct follower *follower, uint64_t offset, bool is_leader)
{
    follower->fill = fill;
    follower->is_leader = is_leader;
    follower->offset = offset;
    follower->is_waiting = false;
    list_push_back(&fill->followers, &follower->link);
    wake_filler(fill);
}

enum join_result fill_join(struct fills *fills, const struct collapse_request *collapse,
                           struct follower *follower)
{
    struct fill_stripe *stripe = &fills->stripes[collapse->url.hash % FILL_STRIPES];
    enum join_result result = JOIN_FOLLOWING;
    uint64_t now = uv_now(&follower->task->loop->uv);
    pthread_mutex_lock(&stripe->lock);
    /* Another's window may hold slices that were shed, and reading them would store nothing. */
    bool follows = collapse->may_follow && !follower->is_background;
    struct fill *fill = follows ? find_fill(fills, stripe, collapse, now) : NULL;
    if (!fill && collapse->may_follow && has_become_needless(fills->catalog, collapse)) {
        result = JOIN_NEEDLESS;
    } else if (!fill) {
        fill = collapse->may_lead ? new_fill(fills, stripe, collapse, now) : NULL;
        result = fill ? JOIN_LEADING : JOIN_FAILED;
        if (fill)
            fill->is_for_background = follower->is_background;
    }
    if (fill)
        follow(fill, follower, collapse->gap.start, result == JOIN_LEADING);
    pthread_mutex_unlock(&stripe->lock);
    return result;
}

uint64_t fill_join_any(struct fills *fills, struct key url, uint64_t version,
                       struct follower *follower)
{
    struct fill_stripe *stripe = &fills->stripes[url.hash % FILL_STRIPES];
    struct fill *best = NULL;
    pthread_mutex_lock(&stripe->lock);
    LIST_EACH (link, &stripe->fills) {
        struct fill *fill = CONTAINER_OF(link, struct fill, link);
        if (fill->result.kind == FILL_FETCHED && fill->version == version &&
            (!best || fill->window.start < fill->window.end))
            best = fill;
    }
    uint64_t start = best ? best->window.start : 0;
    if (best)
        follow(best, follower, start, false);
    pthread_mutex_unlock(&stripe->lock);
    return start;
}

void fill_leave(struct follower *follower)
{
    struct fill *fill = follower->fill;
    if (!fill)
        return;
    follower->fill = NULL;
    lock(fill);
    list_unlink(&follower->link);
    wake_filler(fill);
    unlock_or_free(fill);
}

void fill_hand_over(struct follower *from, struct follower *to)
{
    struct fill *fill = from->fill;
    if (!fill)
        return;
    lock(fill);
    list_unlink(&from->link);
    *to = *from;
    list_push_back(&fill->followers, &to->link);
    unlock(fill);
    from->fill = NULL;
}

struct fill_result fill_result(struct follower *follower)
{
    struct fill *fill = follower->fill;
    lock(fill);
    struct fill_result result = fill_result_share(&fill->result);
    follower->is_waiting = result.kind == FILL_PENDING;
    unlock(fill);
    return result;
}

uint64_t fill_reach(struct follower *follower, const struct entry *object, uint64_t offset)
{
    struct fill *fill = follower->fill;
    if (!fill)
        return offset;
    lock(fill);
    uint64_t end = fill->is_finished ? fill->window.end : fill->span.end;
    uint64_t reach = covers(fill, object, offset) ? end : offset;
    unlock(fill);
    return reach;
}

bool fill_has_fetched_for(struct follower *follower, uint64_t version, uint64_t offset)
{
    struct fill *fill = follower->fill;
    if (!fill || !follower->is_leader)
        return false;
    lock(fill);
    bool has_fetched = fill->result.kind == FILL_FETCHED && fill->version == version &&
                       offset >= fill->span.start && offset < fill->window.end;
    unlock(fill);
    return has_fetched;
}

static enum fill_read_result read_at(struct fill *fill, uint64_t version, uint64_t offset,
                                     struct piece *piece)
{
    if (fill->result.kind == FILL_PENDING)
        return offset < fill->window.start ? FILL_BEHIND : FILL_WAIT;
    bool has_failed = fill->is_finished && fill->end != FILL_COMPLETED;
    if (fill->result.kind != FILL_FETCHED || fill->version != version)
        return fill->is_resumption && !has_failed ? FILL_UNPROVEN : FILL_ELSEWHERE;
    if (offset < fill->window.start)
        return FILL_BEHIND;
    const struct window_slot *slot = slot_at(fill, offset);
    if (slot) {
        *piece = piece_share(slot->piece.blob, str_skip(slot->piece.bytes, offset - slot->start));
        return FILL_BYTES;
    }
    if (!fill->is_finished && offset >= fill->span.end)
        return FILL_ELSEWHERE;
    if (!fill->is_finished)
        return is_window_full(fill) ? FILL_HELD : FILL_WAIT;
    if (fill->end == FILL_FAILED && offset < fill->span.end)
        return FILL_BROKEN;
    return offset == fill->result.object->facts.length ? FILL_BODY_END : FILL_ELSEWHERE;
}

void fill_note_limited(struct follower *follower)
{
    struct fill *fill = follower->fill;
    if (!fill || follower->is_limited)
        return;
    lock(fill);
    follower->is_limited = true;
    wake_followers(fill);
    unlock(fill);
}

/* For a full window: whether a limited follower needs its oldest bytes, and has no other source. */
static bool waits_for_limited(struct fill *fill)
{
    if (slot_at(fill, fill->window.start)->is_saved ||
        fill->result.object->facts.flags & ENTRY_RESUMABLE)
        return false;
    LIST_EACH (link, &fill->followers) {
        const struct follower *follower = CONTAINER_OF(link, struct follower, link);
        if (follower->is_limited && follower->offset < fill->window.end &&
            follower->offset < fill->window.start + SLICE_SIZE)
            return true;
    }
    return false;
}

enum fill_read_result fill_read(struct follower *follower, uint64_t version, uint64_t offset,
                                struct piece *piece)
{
    struct fill *fill = follower->fill;
    lock(fill);
    enum fill_read_result reading = read_at(fill, version, offset, piece);
    if (offset != follower->offset && fill->is_filler_waiting)
        wake_filler(fill);
    follower->offset = offset;
    follower->fetched = fill->window.end;
    follower->is_behind_limit = reading == FILL_HELD && waits_for_limited(fill);
    follower->is_waiting = reading == FILL_WAIT || reading == FILL_HELD;
    unlock(fill);
    return reading;
}

/* Filling */

void fill_adopt(struct fill *fill, struct task *filler)
{
    lock(fill);
    fill->filler = filler;
    unlock(fill);
}

bool fill_is_for_background(const struct fill *fill)
{
    return fill->is_for_background;
}

void fill_announce(struct fill *fill, const struct fill_result *result, struct span span)
{
    lock(fill);
    fill->result = fill_result_share(result);
    fill->version = result->object ? result->object->facts.version : 0;
    fill->span = span;
    fill->window = (struct span){span.start, span.start};
    wake_followers(fill);
    unlock(fill);
}

/*
 * A slice that the cache lacks stays while there is room, for latecomers. It holds the fetch up
 * only if a follower still needs it and has no other way to get it.
 */
static bool keeps_oldest(const struct fill *fill, struct span followers, bool is_frugal)
{
    const struct window_slot *oldest = fill->slots;
    uint64_t end = slot_end(oldest);
    if (fill->slot_count == 1 && !(oldest->is_saved && end % SLICE_SIZE == 0))
        return true;
    if (followers.start >= end)
        return !oldest->is_saved && !is_frugal && !is_window_full(fill);
    if (followers.end < end)
        return true;
    if (is_window_full(fill))
        return !oldest->is_saved && !(fill->result.object->facts.flags & ENTRY_RESUMABLE);
    return !(oldest->is_saved && is_frugal);
}

/* `followers` reaches from the slowest to the fastest. */
static void trim_window(struct fill *fill, struct span followers, bool is_frugal)
{
    struct window_slot *oldest = fill->slots;
    while (fill->slot_count > 0 && !keeps_oldest(fill, followers, is_frugal)) {
        fill->has_lost_slices |= !oldest->is_saved;
        fill->window.start = slot_end(oldest);
        piece_release(&oldest->piece);
        memmove(oldest, oldest + 1, --fill->slot_count * sizeof *oldest);
    }
}

struct fill_demand fill_demand(struct fill *fill, bool is_frugal)
{
    struct fill_demand demand = {0};
    lock(fill);
    uint64_t slowest = UINT64_MAX, fastest = fill->span.start;
    LIST_EACH (link, &fill->followers) {
        const struct follower *follower = CONTAINER_OF(link, struct follower, link);
        slowest = follower->offset < slowest ? follower->offset : slowest;
        fastest = follower->offset > fastest ? follower->offset : fastest;
        demand.has_followers = true;
        demand.has_clients |= !follower->is_background;
    }
    trim_window(fill, (struct span){slowest, fastest}, is_frugal);
    bool is_near = fill->window.end < fastest + (is_frugal ? 1 : READ_AHEAD);
    demand.wants_more = !is_window_full(fill) && (!demand.has_followers || is_near);
    fill->is_filler_waiting = !demand.wants_more;
    unlock(fill);
    return demand;
}

void fill_extend(struct fill *fill, uint64_t start, struct piece piece)
{
    lock(fill);
    struct window_slot *slot = slot_at(fill, start);
    if (!slot)
        *(slot = &fill->slots[fill->slot_count++]) = (struct window_slot){.start = start};
    struct piece replaced = slot->piece;
    slot->piece = piece;
    fill->window.end = slot_end(slot);
    wake_followers(fill);
    unlock(fill);
    piece_release(&replaced);
}

void fill_note_saved(struct fill *fill, uint64_t start)
{
    lock(fill);
    struct window_slot *slot = slot_at(fill, start);
    if (slot)
        slot->is_saved = true;
    unlock(fill);
}

void fill_note_denied(struct fill *fill)
{
    lock(fill);
    fill->result.is_denied = true;
    unlock(fill);
}

void fill_close(struct fill *fill)
{
    lock(fill);
    fill->is_private = true;
    unlock(fill);
}

/* These two need no lock: only whoever frees the fill reads what they write. */

void fill_hold_object(struct fill *fill, const struct entry *object)
{
    if (!fill->hold)
        fill->hold = hold_object(fill->catalog, object, (struct span){0, object->facts.length});
}

void fill_note_orphaned(struct fill *fill)
{
    fill->is_orphaned = true;
}

void fill_finish(struct fill *fill, enum fill_end end, struct entry *object)
{
    lock(fill);
    if (fill->result.kind == FILL_PENDING)
        fill->result.kind = FILL_UNSHARED;
    if (object)
        entry_assign(&fill->result.object, entry_hold(object));
    fill->is_finished = true;
    fill->end = end;
    fill->filler = NULL;
    wake_followers(fill);
    unlock_or_free(fill);
}
