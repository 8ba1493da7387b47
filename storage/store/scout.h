/*
 * The scout does all the waiting for servers that are not in the array: it examines the remote disk
 * of a rebuild request, and calls on lost remote members until they are back. It changes nothing on
 * them. What it finds it leaves under the store's lock, for the keeper to judge.
 */
#pragma once

#include "storage/store/chore.h"
#include "storage/store/format.h"

enum {
    SCOUT_ROUND_MS = 500,
    SCOUT_RETRY_MS = 1000,   /* after a server was out of reach */
    SCOUT_REFUSED_MS = 5000, /* after its export was of no use */
    SCOUT_PAUSE_MS_MAX = 60000,
};

struct probe;

/* The search for one lost member. */
struct search {
    struct probe *found; /* until the keeper has taken it or turned it down */
    uint64_t due_ms;
    uint64_t pause_ms; /* doubles while the member fails again as soon as it is taken in */
    char complaint[STORE_ERROR_MAX]; /* the keeper's: the latest that it has logged */
};

/* Under the store's lock, but for the chore. */
struct scout {
    struct chore chore;
    struct member *visited; /* the one that it is waiting for, or NULL */
    struct search searches[STORE_MEMBERS_MAX];
    unsigned next_slot;
};

uint64_t scout_step(struct store *store);

/* Cuts its wait short, and stops it. `is_closing` must be set. */
void scout_stop(struct store *store);

/* The keeper's: disposes of what was found for this slot, and has it sought again later. */
void scout_dismiss(struct store *store, unsigned slot, uint64_t pause_ms);
/* The same once it has been taken in. */
void scout_note_taken(struct store *store, unsigned slot);

/* The mender's: fails the members whose connections are lost, even if nothing asks for them. */
uint64_t scout_watch_step(struct store *store);
