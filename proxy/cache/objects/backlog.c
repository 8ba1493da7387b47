#include "proxy/cache/objects/backlog.h"

#include "proxy/cache/objects/variants.h"
#include "proxy/http/vary.h"
#include "proxy/log/counters.h"

struct deferred *deferred_new(struct str key, struct str url_key, struct str request,
                              struct str barred)
{
    struct deferred *item =
        calloc(1, sizeof *item + key.len + url_key.len + request.len + barred.len);
    if (!item)
        return NULL;
    char *cursor = item->bytes;
    item->node.key = str_place(&cursor, key);
    item->node.hash = hash_text(key);
    item->url_key = str_place(&cursor, url_key);
    item->request = str_place(&cursor, request);
    item->barred = str_place(&cursor, barred);
    counter_add(COUNTER_DELAYED_PENDING, 1);
    return item;
}

void deferred_free(struct deferred *item)
{
    counter_add(COUNTER_DELAYED_PENDING, -1);
    free(item);
}

size_t deferred_text_size(const struct deferred *item)
{
    return item->node.key.len + item->url_key.len + item->request.len + item->barred.len;
}

static size_t size_of(const struct deferred *item)
{
    return sizeof *item + deferred_text_size(item);
}

void backlog_init(struct backlog *backlog, size_t limit)
{
    *backlog = (struct backlog){.limit = limit};
    pthread_mutex_init(&backlog->lock, NULL);
    list_init(&backlog->unchecked);
    list_init(&backlog->popular);
    list_init(&backlog->others);
}

void backlog_destroy(struct backlog *backlog)
{
    struct deferred *item;
    while ((item = backlog_take_unchecked(backlog)) || (item = backlog_take_checked(backlog)))
        deferred_free(item);
    table_free(&backlog->items);
    pthread_mutex_destroy(&backlog->lock);
}

void backlog_set_worker(struct backlog *backlog, struct task *worker)
{
    pthread_mutex_lock(&backlog->lock);
    backlog->worker = worker;
    pthread_mutex_unlock(&backlog->lock);
}

static struct deferred *find(struct backlog *backlog, struct key key)
{
    struct table_node *node = table_find(&backlog->items, key.text, key.hash);
    return node ? CONTAINER_OF(node, struct deferred, node) : NULL;
}

static void enqueue(struct backlog *backlog, struct deferred *item)
{
    struct list *checked = item->flags & DEFERRED_POPULAR ? &backlog->popular : &backlog->others;
    list_unlink(&item->link);
    list_push_back(item->is_checked ? checked : &backlog->unchecked, &item->link);
}

static struct deferred *take_out(struct backlog *backlog, struct deferred *item)
{
    list_unlink(&item->link);
    table_remove(&backlog->items, &item->node);
    backlog->bytes -= size_of(item);
    backlog->count--;
    return item;
}

static struct deferred *take_first(struct backlog *backlog, struct list *queue)
{
    struct list *link = list_pop_front(queue);
    return link ? take_out(backlog, CONTAINER_OF(link, struct deferred, link)) : NULL;
}

static void give_up(struct deferred *item)
{
    counter_add(COUNTER_DELAYED_DROPPED, 1);
    deferred_free(item);
}

/* Popular items that stand at the front move to their own queue, so this takes constant time. */
static bool drop_unpopular(struct backlog *backlog)
{
    struct deferred *victim = take_first(backlog, &backlog->others);
    while (!victim && !list_is_empty(&backlog->unchecked)) {
        struct deferred *oldest = CONTAINER_OF(backlog->unchecked.next, struct deferred, link);
        if (oldest->flags & DEFERRED_POPULAR) {
            oldest->is_checked = true;
            enqueue(backlog, oldest);
        } else {
            victim = take_out(backlog, oldest);
        }
    }
    if (victim)
        give_up(victim);
    return victim != NULL;
}

static bool insert(struct backlog *backlog, struct deferred *item)
{
    while (backlog->count >= backlog->limit || backlog->bytes + size_of(item) > BACKLOG_BYTES_MAX) {
        if (!drop_unpopular(backlog))
            return false;
    }
    if (!table_insert(&backlog->items, &item->node))
        return false;
    enqueue(backlog, item);
    backlog->bytes += size_of(item);
    if (backlog->count++ == 0 && backlog->worker)
        task_post(backlog->worker);
    return true;
}

/*
 * Spans are joined only across bytes that have been fetched, so that a refetch asks for nothing
 * that no client did. Bytes that are shed a second time were asked for a second time.
 */
static void add_span(struct deferred *item, struct span span, uint64_t fetched_from)
{
    for (struct span *old = item->spans; old < item->spans + item->span_count; old++) {
        if (old->end < fetched_from || old->start > span.end)
            continue;
        if (span.start == old->start || (span.start < old->end && old->start < span.end))
            item->flags |= DEFERRED_POPULAR;
        old->start = span.start < old->start ? span.start : old->start;
        old->end = span.end > old->end ? span.end : old->end;
        return;
    }
    if (item->span_count < DEFERRED_SPANS_MAX)
        item->spans[item->span_count++] = span;
}

/* Returns the one item that stands for both. */
static struct deferred *merge(struct deferred *earlier, struct deferred *item,
                              uint64_t fetched_from)
{
    for (const struct span *span = item->spans; span < item->spans + item->span_count; span++)
        add_span(earlier, *span, fetched_from < span->start ? fetched_from : span->start);
    bool keeps_earlier = earlier->flags & ~item->flags & DEFERRED_REPEATABLE;
    struct deferred *kept = keeps_earlier ? earlier : item;
    kept->flags |= (earlier->flags | item->flags) & DEFERRED_POPULAR;
    kept->is_checked = false;
    kept->span_count = earlier->span_count;
    memmove(kept->spans, earlier->spans, sizeof kept->spans);
    deferred_free(keeps_earlier ? item : earlier);
    return kept;
}

/* Returns whether the object was not there yet. */
static bool add(struct backlog *backlog, struct deferred *item, uint64_t fetched_from)
{
    pthread_mutex_lock(&backlog->lock);
    struct deferred *earlier = find(backlog, (struct key){item->node.key, item->node.hash});
    bool is_new = !earlier;
    if (earlier)
        item = merge(take_out(backlog, earlier), item, fetched_from);
    if (!insert(backlog, item))
        give_up(item);
    pthread_mutex_unlock(&backlog->lock);
    return is_new;
}

void backlog_add(struct backlog *backlog, struct deferred *item)
{
    add(backlog, item, UINT64_MAX);
}

/* The request to repeat carries nothing of its client's but what chooses the variant. */
static void write_request(struct buf *out, const struct request *request, struct str vary_names)
{
    buf_add(out, STR("GET "));
    url_write_site(out, &request->url);
    url_write_path(out, &request->url);
    buf_add(out, STR(" HTTP/1.1\r\n"));
    field_write(out, STR("Host"), request->url.authority);
    for (size_t i = 0; i < request->fields.count; i++) {
        const struct field *field = &request->fields.items[i];
        if (!field->hop_by_hop && field->id != FIELD_HOST &&
            vary_names_field(vary_names, field->name))
            field_write(out, field->name, field->value);
    }
}

static unsigned flags_of(const struct query *query, const struct entry *object)
{
    return (query_is_personal(query) ? 0 : DEFERRED_REPEATABLE) |
           (query->origin_request.clearance == CLEARANCE_HOST ? DEFERRED_FROM_HOST : 0) |
           (entry_has_whole_body(object) ? 0 : DEFERRED_SLICED) |
           (object->facts.flags & ENTRY_RESUMABLE ? DEFERRED_RESUMABLE : 0);
}

void backlog_record(struct backlog *backlog, const struct query *query,
                    const struct entry *variants, const struct entry *object, struct span bytes,
                    uint64_t fetched_from)
{
    unsigned flags = flags_of(query, object);
    struct buf request = {0};
    if (flags & DEFERRED_REPEATABLE)
        write_request(&request, query->origin_request.request,
                      variants ? variants_names(variants) : STR(""));
    struct deferred *item = NULL;
    if (!request.failed)
        item = deferred_new(object->key.text, query->url.text, buf_str(&request),
                            query->origin_request.barred.bytes);
    buf_free(&request);
    if (!item)
        return;
    item->flags = flags;
    item->spans[item->span_count++] = bytes;
    if (add(backlog, item, fetched_from))
        counter_add(COUNTER_DELAYED_RECORDED, 1);
}

bool backlog_note_hit(struct backlog *backlog, struct key object)
{
    if (pthread_mutex_trylock(&backlog->lock) != 0)
        return false;
    struct deferred *item = find(backlog, object);
    if (item) {
        item->flags |= DEFERRED_POPULAR;
        if (item->is_checked)
            enqueue(backlog, item);
    }
    pthread_mutex_unlock(&backlog->lock);
    return true;
}

void backlog_forget(struct backlog *backlog, struct key object)
{
    if (backlog->count == 0)
        return;
    pthread_mutex_lock(&backlog->lock);
    struct deferred *item = find(backlog, object);
    if (item)
        deferred_free(take_out(backlog, item));
    pthread_mutex_unlock(&backlog->lock);
}

struct deferred *backlog_take_unchecked(struct backlog *backlog)
{
    pthread_mutex_lock(&backlog->lock);
    struct deferred *item = take_first(backlog, &backlog->unchecked);
    pthread_mutex_unlock(&backlog->lock);
    return item;
}

struct deferred *backlog_take_checked(struct backlog *backlog)
{
    pthread_mutex_lock(&backlog->lock);
    struct deferred *item = take_first(backlog, &backlog->popular);
    if (!item)
        item = take_first(backlog, &backlog->others);
    pthread_mutex_unlock(&backlog->lock);
    return item;
}
