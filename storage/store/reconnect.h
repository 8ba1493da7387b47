/*
 * The reconnect thread does all the waiting for disks that are not in the array: it examines the
 * one of a rebuild request, and looks for lost members until they are back. It changes nothing on
 * them. What it finds it leaves under the store's lock, for the commit thread to judge.
 */
#pragma once

#include "storage/store/background.h"
#include "storage/store/format.h"

enum {
    RECONNECT_ROUND_MS = 500,
    RECONNECT_RETRY_MS = 1000,   /* after a disk was out of reach */
    RECONNECT_REFUSED_MS = 5000, /* after it was of no use */
    RECONNECT_ERRORS_MS =
        10000, /* after a local one has failed by errors, rather than by silence */
    RECONNECT_PAUSE_MS_MAX = 60000,
};

struct probe;

/* The search for one lost member. */
struct lost_member {
    int failure;         /* why it was lost; 0 if it was missing from the start */
    struct probe *found; /* until the commit thread has taken it or turned it down */
    uint64_t due_ms;
    uint64_t pause_ms; /* doubles while the member fails again as soon as it is taken in */
    char complaint[STORE_ERROR_MAX]; /* the commit thread's: the latest that it has logged */
};

/* Under the store's lock, but for the background thread. */
struct reconnect {
    struct background_thread thread;
    struct member *visited; /* the remote one that it is waiting for, or NULL */
    struct lost_member lost_members[STORE_MEMBERS_MAX];
    unsigned next_slot;
};

uint64_t reconnect_step(struct store *store);

/* Cuts its wait short, and stops it. `is_closing` must be set. */
void reconnect_stop(struct store *store);

/* Under the lock: the member has just failed. Returns whether it will be looked for. */
bool reconnect_note_failure(struct store *store, unsigned slot, int error);

/* Whether the members that are looked for would bring a failed store back. */
bool reconnect_can_help(struct store *store);

/* The commit thread's: disposes of what was found for this slot, and has it sought again later. */
void reconnect_dismiss(struct store *store, unsigned slot, uint64_t pause_ms);

/* The same once it has been taken in. */
void reconnect_note_taken(struct store *store, unsigned slot);

/*
 * The repair thread's: fails the members whose connections are lost, even if nothing asks for them.
 */
uint64_t reconnect_watch_step(struct store *store);
