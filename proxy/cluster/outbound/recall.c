#include "proxy/cluster/outbound/recall.h"

#include "base/clock.h"
#include "proxy/cluster/link/serialised_entry.h"
#include "proxy/log/counters.h"

static bool moves_copies(const struct view *view)
{
    return view->config->cluster.copies == COPIES_SINGLE;
}

/* The holder's set goes with it, so that it hands over nothing that is void. */
static void ask(struct recall *recall, struct view *view, size_t node, struct str url,
                struct str key)
{
    struct buf *out = rpc_begin(&recall->rpc, &recall->cache_loop->cluster->links, view, node,
                                FRAME_RECALL, recall->task);
    pack_text(out, url);
    pack_text(out, key);
    pack_number(out, moves_copies(view));
    directory_write_set_update(view_lock(view), node, false, out);
    view_unlock(view);
}

struct recall_terms recall_terms_unpack(struct unpacker *in)
{
    struct recall_terms terms = {.url = unpack_text(in)};
    terms.key = unpack_text(in);
    terms.moves = unpack_flag(in);
    terms.set_update = set_update_unpack(in);
    return terms;
}

void recall_cancel(struct recall *recall)
{
    rpc_end(&recall->rpc);
    entry_assign(&recall->entry, NULL);
}

/* Copies */

/* The search starts at a random place, so that the holders share the work. */
static size_t choose_holder(struct view *view, uint64_t object, uint64_t except)
{
    size_t start = random_number() % view->ring->present_count, chosen = NO_NODE;
    struct directory *directory = view_lock(view);
    for (size_t node = 0; (node = directory_next_holder(directory, object, node)) != NO_NODE;
         node++) {
        if (view->ring->nodes[node].id != except && (chosen == NO_NODE || node <= start) &&
            view_is_in_touch(view, node))
            chosen = node;
    }
    view_unlock(view);
    return chosen;
}

bool recall_copy(struct recall *recall, struct view *view, struct str url, struct key key,
                 uint64_t except)
{
    recall->object = secret_id(&recall->cache_loop->cluster->cluster->secret, key.text);
    size_t holder = choose_holder(view, recall->object, except);
    if (holder == NO_NODE)
        return false;
    recall->asked_ms = clock_cache();
    ask(recall, view, holder, url, key.text);
    return true;
}

bool recall_await_copy(struct recall *recall, struct key key, struct entry **entry)
{
    struct frame frame;
    enum progress progress;
    bool has_ended = false;
    while (!has_ended && (progress = rpc_next(&recall->rpc, &frame)) == PROGRESS_DONE) {
        struct serialised_entry serialised;
        has_ended = frame.kind != FRAME_ENTRY;
        if (!has_ended && serialised_entry_open(&serialised, frame.payload, recall->asked_ms) &&
            key_equal(serialised.key, key))
            entry_assign(&recall->entry, serialised_entry_build(&serialised));
        piece_release(&frame.payload);
    }
    if (progress == PROGRESS_WAITING)
        return false;
    struct view *view = recall->rpc.view;
    *entry = entry_hold(recall->entry);
    if (!*entry || (moves_copies(view) && (*entry)->facts.kind == ENTRY_OBJECT)) {
        directory_drop_holder(view_lock(view), recall->object, recall->rpc.node);
        view_unlock(view);
    }
    counter_add(COUNTER_CLUSTER_COPIES_RECALLED, *entry != NULL);
    recall_cancel(recall);
    return true;
}

/* Tokens */

static enum progress begin_revocation(struct recall *recall, struct str url, uint64_t except)
{
    struct cluster_loop *cluster = recall->cache_loop->cluster;
    struct view *view = cluster_loop_view(cluster);
    if (!view)
        return PROGRESS_DONE;
    int64_t now = clock_lease();
    recall->object = secret_id(&cluster->cluster->secret, url);
    struct directory *directory = view_lock(view);
    struct write_token token = recall->token = directory_token(directory, recall->object, now);
    bool is_out = token.holder != NO_NODE && view->ring->nodes[token.holder].id != except;
    if (is_out)
        directory_begin_revocation(directory, recall->object, token,
                                   now + (int64_t)view->config->cluster.lease);
    view_unlock(view);
    if (!is_out)
        return PROGRESS_DONE;
    if (!view_is_in_touch(view, token.holder))
        return PROGRESS_FAILED;
    ask(recall, view, token.holder, url, STR(""));
    return PROGRESS_WAITING;
}

enum progress recall_token(struct recall *recall, struct str url, uint64_t except)
{
    enum progress progress;
    if (recall_is_idle(recall) &&
        (progress = begin_revocation(recall, url, except)) != PROGRESS_WAITING)
        return progress;
    struct frame done = {0};
    progress = rpc_next(&recall->rpc, &done);
    piece_release(&done.payload);
    if (progress == PROGRESS_DONE) {
        directory_end_revocation(view_lock(recall->rpc.view), recall->object, recall->token);
        view_unlock(recall->rpc.view);
        counter_add(COUNTER_CLUSTER_TOKENS_REVOKED, 1);
    }
    if (progress != PROGRESS_WAITING)
        recall_cancel(recall);
    return progress;
}
