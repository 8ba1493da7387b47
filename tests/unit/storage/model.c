#include "tests/unit/storage/model.h"

#include "storage/store/internal.h"

static struct index_entry entry_of(const struct model *model, unsigned key)
{
    struct store *store = model->rig->store;
    struct sample_key space;
    return index_find(&store->index, store_hash(store, sample_key(key, &space)), false);
}

static void note_place(struct key_state *state, struct index_entry entry)
{
    if (entry.size == ENTRY_REMOVED ||
        (state->place_count > 0 &&
         state->places[state->place_count - 1].position == entry.position))
        return;
    state->may_be_evicted |= state->place_count == MODEL_PLACES_MAX;
    state->place_count %= MODEL_PLACES_MAX;
    state->places[state->place_count++] = entry;
}

/* What goes for want of room must be owned up to. The simulation checks that it is rare. */
static void watch_room(struct model *model)
{
    if (model->seen_room_losses == model->rig->store->room_losses)
        return;
    for (unsigned key = 0; key < MODEL_KEYS; key++) {
        if (space_has(&model->rig->store->space, entry_of(model, key)))
            continue;
        for (size_t i = 0; i < model->keys[key].count; i++) {
            struct key_state *state = &model->keys[key].states[i];
            state->may_be_evicted |= state->is_pinned || state->sample.head_version > 0;
            state->is_pinned = false;
        }
    }
    model->seen_room_losses = model->rig->store->room_losses;
}

/* A segment that is given up can be overwritten at once, so this looks before every write. */
static void watch_segments(void *context)
{
    struct model *model = context;
    if (!model->rig->store)
        return;
    watch_room(model);
    for (unsigned key = 0; key < MODEL_KEYS; key++) {
        struct key_history *history = &model->keys[key];
        struct index_entry now = entry_of(model, key);
        bool is_evicted = now.size != ENTRY_REMOVED && !space_has(&model->rig->store->space, now);
        unsigned version = history->states[history->count - 1].sample.version;
        for (struct key_state *state = history->states; state < history->states + history->count;
             state++) {
            state->may_be_evicted |= is_evicted;
            if (model->is_watching && state->sample.version == version)
                note_place(state, now);
            for (size_t i = 0; i < state->place_count && !state->may_be_evicted; i++)
                state->may_be_evicted = !space_has(&model->rig->store->space, state->places[i]);
        }
    }
}

bool model_open(struct model *model)
{
    model->is_watching = false;
    model->seen_room_losses = 0;
    for (unsigned key = 0; key < MODEL_KEYS; key++)
        for (size_t i = 0; i < model->keys[key].count; i++)
            model->keys[key].states[i].place_count = 0;
    bool is_open = rig_open(model->rig);
    for (unsigned key = 0; is_open && key < MODEL_KEYS; key++)
        for (size_t i = 0; i < model->keys[key].count; i++)
            note_place(&model->keys[key].states[i], entry_of(model, key));
    watch_segments(model); /* the first commit may have needed one for the index log */
    return is_open;
}

void model_init(struct model *model, struct rig *rig)
{
    model->rig = rig;
    rig->machine.before_write = watch_segments;
    rig->machine.context = model;
    for (unsigned key = 0; key < MODEL_KEYS; key++)
        model->keys[key].count = 1;
}

static struct key_state current(const struct model *model, unsigned key)
{
    return model->keys[key].states[model->keys[key].count - 1];
}

static void push(struct model *model, unsigned key, struct key_state state)
{
    struct key_history *history = &model->keys[key];
    history->is_unknown = false;
    if (!state.exists && !current(model, key).exists)
        return;
    if (history->count == MODEL_STATES_MAX)
        abort();
    history->states[history->count++] = state;
}

void model_put(struct model *model, unsigned key, size_t head_size, size_t body_size,
               enum store_urgency urgency)
{
    struct store *store = model->rig->store;
    struct key_state state = {.sample = {key, ++model->versions, 0, head_size, body_size}};
    watch_segments(model);
    state.exists = sample_put(store, state.sample, urgency) == STORE_ACCEPTED;
    struct sample_key space;
    if (state.exists && key % MODEL_PINNED_EVERY == 0)
        store_pin(store, (struct store_family){.key = sample_key(key, &space)});
    state.is_pinned = store_is_pinned(store, sample_key(key, &space));
    note_place(&state, entry_of(model, key));
    push(model, key, state);
}

void model_update(struct model *model, unsigned key, int growth)
{
    watch_segments(model);
    struct key_state state = current(model, key);
    if (!state.exists)
        return;
    state.sample.head_version = ++model->versions;
    state.sample.head_size = u64_excess(state.sample.head_size + 1000 + growth, 1000);
    sample_update(model->rig->store, state.sample);
    push(model, key, state);
}

void model_remove(struct model *model, unsigned key)
{
    watch_segments(model);
    sample_remove(model->rig->store, key);
    push(model, key, (struct key_state){0});
}

/* Whether the key's current state is this one, or a renewal of it. */
static bool is_renewed(const struct model *model, unsigned key, const struct key_state *state)
{
    struct key_state now = current(model, key);
    return model->has_l1 && now.exists && state->exists &&
           now.sample.version == state->sample.version &&
           now.sample.head_size == state->sample.head_size;
}

static void keep_renewed(struct model *model, unsigned key)
{
    struct key_history *history = &model->keys[key];
    size_t kept = 0;
    for (size_t i = 0; i < history->count; i++)
        if (i == history->count - 1 || is_renewed(model, key, &history->states[i]))
            history->states[kept++] = history->states[i];
    history->count = kept;
}

static void settle(struct model *model, unsigned key, size_t index)
{
    struct key_history *history = &model->keys[key];
    struct key_state found = history->states[index];
    history->states[index] = current(model, key);
    history->count = model->may_lose_writes ? history->count : 1;
    history->states[history->count - 1] = found;
    history->is_unknown = false;
    keep_renewed(model, key);
}

void model_note_durable(struct model *model)
{
    watch_segments(model);
    for (unsigned key = 0; key < MODEL_KEYS; key++)
        if (!model->keys[key].is_unknown)
            keep_renewed(model, key);
}

/* A pin keeps a record, but not one that is being replaced, and whose space is dead already. */
static bool may_be_gone(const struct model *model, const struct key_state *state)
{
    if (!state->exists || model->allows_loss)
        return true;
    const struct key_state now = current(model, state->sample.key);
    bool is_kept = state->is_pinned && now.exists && now.sample.version == state->sample.version &&
                   model->keys[state->sample.key].states[0].sample.version == now.sample.version;
    return state->may_be_evicted && !is_kept;
}

static bool explains(const struct model *model, const struct key_state *state,
                     const struct store_read *read)
{
    if (!read->blob)
        return may_be_gone(model, state);
    return state->exists && sample_matches(state->sample, &read->record);
}

static bool is_allowed(const struct model *model, unsigned key, size_t index, bool has_restarted)
{
    const struct key_history *history = &model->keys[key];
    return has_restarted || index == history->count - 1 ||
           ((model->is_l1_hurt || model->has_lost_writes) &&
            is_renewed(model, key, &history->states[index]));
}

/* A store that fails before its next commit keeps track of removals, but not of evictions. */
static bool may_return(const struct model *model, unsigned key)
{
    struct index_entry entry = entry_of(model, key);
    return model->allows_loss && entry.size != ENTRY_REMOVED &&
           !space_has(&model->rig->store->space, entry);
}

enum lookup model_check(struct model *model, unsigned key, bool has_restarted, const char **fault)
{
    struct key_history *history = &model->keys[key];
    struct store_read read = rig_get(model->rig, key);
    watch_segments(model);
    size_t index = 0;
    while (index < history->count && !(is_allowed(model, key, index, has_restarted) &&
                                       explains(model, &history->states[index], &read)))
        index++;
    bool is_hit = read.blob != NULL;
    blob_release(read.blob);

    if (index == history->count) {
        *fault = is_hit ? "is wrong, or has come back" : "is lost";
        return LOOKUP_WRONG;
    }
    if (!is_hit && (rig_status(model->rig).state == STORE_FAILED || may_return(model, key)))
        history->is_unknown |= has_restarted;
    else if (!is_hit)
        push(model, key, (struct key_state){0});
    else if (has_restarted && !model->rig->machine.has_crashed)
        settle(model, key, index);
    else if (has_restarted)
        push(model, key, history->states[index]);
    return is_hit ? LOOKUP_HIT : LOOKUP_MISS;
}
