#include "proxy/admin/call.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

/* Not kept with the port, which a deferred call may outlive. */
static atomic_uint deferred_calls;

static void on_resumed(struct task *task)
{
    struct admin_call *call = CONTAINER_OF(task, struct admin_call, resumption);
    call->deferred = false;
    deferred_calls--;
    if (!call->waiter) {
        call_release(call);
        return;
    }
    if (call->refusal_status != 0)
        call_refuse(call, call->refusal_status, call->refusal);
    else
        call_reply_json(call, 200, json_incref(call->result));
    task_post(call->waiter);
}

struct admin_call *call_new(struct admin_context *context, struct task *waiter)
{
    struct admin_call *call = calloc(1, sizeof *call);
    if (!call)
        return NULL;
    call->context = context;
    call->waiter = waiter;
    task_init(&call->resumption, waiter->loop, on_resumed);
    return call;
}

void call_release(struct admin_call *call)
{
    if (!call)
        return;
    call->waiter = NULL;
    if (call->deferred)
        return;
    params_free(&call->params);
    buf_free(&call->body);
    json_decref(call->result);
    free(call);
}

void call_reply(struct admin_call *call, int status, const char *content_type)
{
    call->status = call->body.failed ? 503 : status;
    call->content_type = content_type;
    if (call->body.failed)
        buf_free(&call->body);
}

void call_reply_json(struct admin_call *call, int status, json_t *value)
{
    json_write(&call->body, value);
    json_decref(value);
    call_reply(call, status, "application/json");
}

void call_refuse(struct admin_call *call, int status, const char *cause)
{
    call_reply_json(call, status, json_pack("{s:o}", "error", json_text(str_of(cause))));
}

bool call_has_store(struct admin_call *call)
{
    if (!call->context->parts.store)
        call_refuse(call, 409, "This server has no disks: storage.disk is not set.");
    return call->context->parts.store != NULL;
}

bool call_defer(struct admin_call *call)
{
    if (deferred_calls >= CALLS_DEFERRED_MAX) {
        call_refuse(call, 503, "Too many requests are waiting for the disks. Try again later.");
        return false;
    }
    deferred_calls++;
    call->deferred = true;
    return true;
}

void call_resume(struct admin_call *call)
{
    task_post(&call->resumption);
}

void call_resume_refused(struct admin_call *call, int status, const char *cause)
{
    call->refusal_status = status;
    snprintf(call->refusal, sizeof call->refusal, "%s", cause);
    call_resume(call);
}

static void on_synced(void *context, bool durable)
{
    struct admin_call *call = context;
    call->refusal_status = durable ? 0 : 500;
    call_resume(call);
}

void call_resume_when_durable(struct admin_call *call, struct store *store, const char *failure)
{
    snprintf(call->refusal, sizeof call->refusal, "%s", failure);
    if (store)
        store_sync(store, on_synced, call);
    else
        call_resume(call);
}
