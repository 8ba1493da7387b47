/* One request to the admin port, from its parameters to its reply. For the admin loop only. */
#pragma once

#include "proxy/admin/admin.h"
#include "proxy/admin/params.h"
#include "proxy/admin/recorder.h"
#include "proxy/http/json.h"
#include "storage/store.h"

#define CALL_INTERRUPTED "The server is being restarted. Try again."

enum {
    CALLS_DEFERRED_MAX = 32
};

/* What the routes work on. */
struct admin_context {
    struct admin_options parts;
    int64_t started_ms;        /* on the steady clock */
    struct recorder *recorder; /* NULL if the port is off */
    struct list jobs;
    struct frontend *const *frontends;
    size_t frontend_count;
    bool is_superseded; /* by a restart */
};

struct admin_call {
    struct admin_context *context; /* not to be used once the call is deferred */
    bool is_local;                 /* it came from a loopback address */
    struct params params;

    /* The reply. Its status is 0 until there is one. */
    int status;
    const char *content_type;
    const char *allow; /* the methods to name in a 405 */
    struct buf body;

    json_t *result; /* what a deferred call will reply with */

    /* Private. */
    struct task *waiter; /* NULL once the caller has gone */
    struct task resumption;
    bool deferred;
    int refusal_status;
    char refusal[STORE_ERROR_MAX];
};

/* `waiter` is posted when a deferred call has its reply. Returns NULL if memory is short. */
struct admin_call *call_new(struct admin_context *context, struct task *waiter);

/* A call that is still deferred frees itself once it is resumed. Accepts NULL. */
void call_release(struct admin_call *call);

/* Each completes the reply: with what is in `body`, with `value` (taken over), or with an error. */
void call_reply(struct admin_call *call, int status, const char *content_type);
void call_reply_json(struct admin_call *call, int status, json_t *value);
void call_refuse(struct admin_call *call, int status, const char *cause);

/* Refuses the call, and returns false, if the server has no disks. */
bool call_has_store(struct admin_call *call);

/*
 * Puts the reply off until call_resume. If too many calls are deferred already, it refuses the call
 * and returns false.
 */
bool call_defer(struct admin_call *call);

/* One of these follows, once and from any thread. The first replies with `result`. */
void call_resume(struct admin_call *call);
void call_resume_refused(struct admin_call *call, int status, const char *cause);

/*
 * Or this: it replies with `result` once no crash can undo the changes so far, and with `failure`
 * if that proves impossible. `store` may be NULL.
 */
void call_resume_when_durable(struct admin_call *call, struct store *store, const char *failure);

/* Whether nobody waits for a deferred call any more. The server may then be shutting down. */
static inline bool call_is_abandoned(const struct admin_call *call)
{
    return !call->waiter;
}
