/* Basic proxy authentication against an htpasswd file. Any loop may use it. */
#pragma once

#include "base/buf.h"
#include "proxy/event/loop.h"

enum {
    AUTH_USER_MAX = 128,
    AUTH_WAITING_MAX = 256, /* passwords that wait to be hashed, over all loops */
};

struct auth;
struct auth_check;

/* Returns NULL and adds "file:line: cause" lines to `errors`. */
struct auth *auth_load(const char *path, struct buf *errors);

/* Checks that are under way keep it alive until they end. Accepts NULL. */
void auth_free(struct auth *auth);

enum auth_verdict {
    AUTH_ACCEPTED,
    AUTH_DENIED,
    AUTH_PENDING,    /* the password is being hashed off the loop */
    AUTH_OVERLOADED, /* too many are waiting for that */
};

/*
 * Judges a Proxy-Authorization value, at once if it was accepted before. `*check` starts as NULL.
 * After AUTH_PENDING, `waiter` is posted when there is a verdict: call again with the same
 * arguments. Any other result leaves `*check` NULL, and AUTH_ACCEPTED fills in `user`.
 */
enum auth_verdict auth_verify(struct auth *auth, struct str credentials, struct auth_check **check,
                              struct task *waiter, char user[AUTH_USER_MAX]);

/* Gives up a pending check, whose waiter is then not posted. Accepts NULL. */
void auth_abandon(struct auth_check *check);
