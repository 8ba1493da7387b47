/* What each key may hold after a crash. See simulation.h. */
#pragma once

#include "storage/space/entry.h"
#include "tests/unit/storage/rig.h"

enum {
    MODEL_KEYS = 48,
    MODEL_STATES_MAX = 256,
    MODEL_PLACES_MAX = 3,
    MODEL_PINNED_EVERY = 3,
};

struct key_state {
    bool exists;
    struct sample sample;
    bool is_pinned;
    struct index_entry places[MODEL_PLACES_MAX]; /* where it has been since it was last durable */
    size_t place_count;
    bool may_be_evicted; /* one of those has lost a segment */
};

struct model {
    struct rig *rig;
    struct key_history {
        struct key_state states[MODEL_STATES_MAX]; /* the durable one first, the current one last */
        size_t count;
        bool is_unknown; /* a failed array has not said which state a crash left it in */
    } keys[MODEL_KEYS];
    unsigned versions;
    uint64_t seen_room_losses;
    bool is_watching; /* the places are those of the store that is open now */
    bool allows_loss;
    bool has_l1, is_l1_hurt; /* with both, a renewal may be undone even without a crash */
    bool has_lost_writes;    /* the same, and a repair may bring it back at any later time */
    bool may_lose_writes;    /* in the future, which includes those that are in a journal now */
};

void model_init(struct model *model, struct rig *rig);

/* These change both the store and the model. */
void model_put(struct model *model, unsigned key, size_t head_size, size_t body_size,
               enum store_urgency urgency);
void model_update(struct model *model, unsigned key, int growth);
void model_remove(struct model *model, unsigned key);

void model_note_durable(struct model *model);

/* Opens the store. Every key must then be checked, and `is_watching` set. */
bool model_open(struct model *model);

/* Reads the key. After a restart any state in its history will do. Returns LOOKUP_WRONG if not. */
enum lookup model_check(struct model *model, unsigned key, bool has_restarted, const char **fault);
