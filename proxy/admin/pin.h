/* The routes that pin and unpin URLs by name, and what other routes share with them. */
#pragma once

#include "proxy/admin/call.h"
#include "proxy/cache/pinning.h"

#define PIN_NOT_DURABLE                                                                            \
    "The pins have changed, but could not be written to disk, so a restart may undo that. Check "  \
    "the members, and try again."

/* Both reply once no crash can undo the change. If one URL is bad, they change none. */
void pin_urls(struct admin_call *call);
void unpin_urls(struct admin_call *call);

/* One URL's pin, as the admin port changes it. Zeroed at first. */
struct pin_change {
    bool is_running;
    json_t *manager; /* the name of the node to ask instead, or NULL */
    struct pinning pinning;
};

/* The key is borrowed until the change has ended. `task` is posted when it can go on. */
void pin_change_start(struct pin_change *change, const struct admin_options *parts, struct str key,
                      bool unpins, struct task *task);

/*
 * Returns false while it waits. Otherwise it has ended, and `*outcome` is the caller's: `result`,
 * `changed`, and `reason`, which is null unless it was refused.
 */
bool pin_change_advance(struct pin_change *change, json_t **outcome);

/* Breaks it off if it is running. */
void pin_change_stop(struct pin_change *change);

static inline bool pin_is_refused(const json_t *outcome)
{
    return !json_is_null(json_at(outcome, "reason"));
}
