#include "tests/unit/storage/model.h"

#include "storage/store/internal.h"

static void note_log(void *context)
{
    struct model *model = context;
    if (model->rig->store)
        model->furthest_row = u64_max(model->furthest_row, model->rig->store->stripes.head_row);
}

void model_init(struct model *model, struct rig *rig)
{
    model->rig = rig;
    rig->machine.before_write = note_log;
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
    struct key_state state = {
        .sample = {key, ++model->versions, 0, head_size, body_size},
        .row = store->stripes.head_row,
    };
    state.exists = sample_put(store, state.sample, urgency) == STORE_ACCEPTED;
    push(model, key, state);
}

void model_update(struct model *model, unsigned key, int growth)
{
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
    for (unsigned key = 0; key < MODEL_KEYS; key++)
        if (!model->keys[key].is_unknown)
            keep_renewed(model, key);
}

/* The log reclaims a whole band when it enters it. */
static bool may_be_gone(const struct model *model, const struct key_state *state)
{
    const struct geometry *geometry = &model->rig->store->raid.geometry;
    return !state->exists || model->allows_loss ||
           model->furthest_row / geometry->band_rows >=
               state->row / geometry->band_rows + geometry->log_bands;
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

enum lookup model_check(struct model *model, unsigned key, bool has_restarted, const char **fault)
{
    struct key_history *history = &model->keys[key];
    struct store_read read = rig_get(model->rig, key);
    note_log(model);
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
    if (!is_hit && rig_status(model->rig).state == STORE_FAILED)
        history->is_unknown |= has_restarted;
    else if (!is_hit)
        push(model, key, (struct key_state){0});
    else if (has_restarted && !model->rig->machine.has_crashed)
        settle(model, key, index);
    else if (has_restarted)
        push(model, key, history->states[index]);
    return is_hit ? LOOKUP_HIT : LOOKUP_MISS;
}
