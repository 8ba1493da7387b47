#include "proxy/cluster/etcd/gateway.h"

#include <stdlib.h>

#include "base/clock.h"

enum {
    TOKEN_MAX = 8192
};

bool etcd_gateway_open(struct etcd_gateway *gateway, const struct config *config,
                       struct task *waiter)
{
    *gateway =
        (struct etcd_gateway){.config = config, .multi = multi_new(waiter->loop), .waiter = waiter};
    return gateway->multi;
}

void etcd_gateway_close(struct etcd_gateway *gateway)
{
    etcd_gateway_log_out(gateway);
    multi_free(gateway->multi);
}

void etcd_gateway_log_out(struct etcd_gateway *gateway)
{
    free(gateway->token);
    gateway->token = NULL;
    gateway->needs_no_token = false;
}

static struct etcd_post_request request_for(const struct etcd_gateway *gateway, const char *method,
                                            const char *body)
{
    return (struct etcd_post_request){
        .config = gateway->config,
        .url = gateway->config->cluster.etcd.items[gateway->current],
        .method = method,
        .token = gateway->token,
        .body = body,
        .timeout = gateway->config->cluster.timeout,
        .waiter = gateway->waiter,
    };
}

void etcd_gateway_stream(struct etcd_gateway *gateway, struct etcd_post *post, const char *method,
                         const char *body)
{
    struct etcd_post_request request = request_for(gateway, method, body);
    request.is_stream = true;
    etcd_post_start(post, gateway->multi, &request);
}

/* Replies */

/* By their text, since one gRPC code stands for errors of several kinds. */
static enum etcd_fault_kind kind_of_error(const char *message)
{
    static const struct {
        const char *part;
        enum etcd_fault_kind kind;
    } errors[] = {
        {"auth", ETCD_CREDENTIALS},       {"user name", ETCD_CREDENTIALS},
        {"permission", ETCD_CREDENTIALS}, {"leader", ETCD_UNREACHABLE},
        {"timed out", ETCD_UNREACHABLE},  {"server stopped", ETCD_UNREACHABLE},
        {"transport", ETCD_UNREACHABLE},  {"connection", ETCD_UNREACHABLE},
    };
    for (size_t i = 0; i < COUNT_OF(errors); i++) {
        if (strstr(message, errors[i].part))
            return errors[i].kind;
    }
    return ETCD_REFUSAL;
}

json_t *etcd_reply_read(struct str body, long status, const char *url, struct etcd_fault *fault)
{
    json_t *whole = json_loadb(body.ptr, body.len, JSON_DISABLE_EOF_CHECK, NULL);
    /* The methods that could stream wrap what they say. */
    json_t *reply = json_at(whole, "result") ? json_at(whole, "result") : whole;
    const char *message =
        json_text_at(whole, json_at(whole, "message") ? "message" : "error.message");
    bool is_sound = status == 200 && etcd_number_at(reply, "header.revision") > 0;
    if (is_sound)
        json_incref(reply);
    else if (message[0])
        *fault = etcd_fault_of(kind_of_error(message), "etcd at %s: %s", url, message);
    else if (str_starts_with(body, STR("CommonName")))
        *fault = etcd_fault_of(
            ETCD_TLS, "etcd at %s has users, and so refuses a certificate with a common name", url);
    else
        *fault = etcd_fault_of(ETCD_NONSENSE, "%s does not answer as etcd does (status %ld)", url,
                               status);
    json_decref(whole);
    return is_sound ? reply : NULL;
}

/* Calls */

static char *take_text(json_t *value)
{
    char *text = value ? json_dumps(value, JSON_COMPACT) : NULL;
    json_decref(value);
    return text;
}

static enum progress attempt(struct etcd_call *call)
{
    struct etcd_gateway *gateway = call->gateway;
    const struct config *config = gateway->config;
    struct etcd_post_request request = request_for(gateway, call->method, call->body);
    int64_t left = call->deadline - clock_steady();
    if (left < (int64_t)request.timeout)
        request.timeout = left > 0 ? (uint64_t)left : 1;

    etcd_post_end(&call->post);
    free(call->login);
    call->login = NULL;
    if (config->cluster.etcd_user && !gateway->token && !gateway->needs_no_token) {
        struct str password = config->cluster.etcd_password;
        request.method = "auth/authenticate";
        request.body = call->login =
            take_text(json_pack("{s:s, s:s%}", "name", config->cluster.etcd_user, "password",
                                password.ptr, password.len));
    }
    call->url = gateway->current;
    etcd_post_start(&call->post, gateway->multi, &request);
    return PROGRESS_WAITING;
}

void etcd_call_start(struct etcd_call *call, struct etcd_gateway *gateway, const char *method,
                     json_t *request, enum etcd_time_limit time_limit)
{
    const struct config *config = gateway->config;
    etcd_call_end(call);
    call->gateway = gateway;
    call->method = method;
    call->body = take_text(request);
    call->deadline = time_limit == ETCD_TIMEOUT_IN_ALL
                         ? clock_steady() + (int64_t)config->cluster.timeout
                         : INT64_MAX;
    attempt(call);
}

/* The token goes into a header field. */
static bool keep_token(struct etcd_gateway *gateway, const json_t *reply)
{
    const char *token = json_text_at(reply, "token");
    size_t length = 0;
    while (token[length] > ' ' && token[length] <= '~')
        length++;
    etcd_gateway_log_out(gateway);
    return length > 0 && length <= TOKEN_MAX && !token[length] && (gateway->token = strdup(token));
}

static enum progress try_next_url(struct etcd_call *call)
{
    struct etcd_gateway *gateway = call->gateway;
    size_t count = gateway->config->cluster.etcd.count;
    /* An etcd that has lost its data does not refuse an old token, but hangs on it. */
    if (call->fault.kind == ETCD_UNREACHABLE)
        etcd_gateway_log_out(gateway);
    if (gateway->current == call->url)
        gateway->current = (call->url + 1) % count;
    call->has_logged_in = false;
    bool may_go_on = ++call->urls_tried < count && clock_steady() < call->deadline;
    return may_go_on ? attempt(call) : PROGRESS_FAILED;
}

static enum progress after_login(struct etcd_call *call, json_t *reply)
{
    if (reply) {
        call->has_logged_in = keep_token(call->gateway, reply);
        call->fault = etcd_fault_of(ETCD_NONSENSE, "etcd gave no token that can be used");
    } else if (strstr(call->fault.text, "authentication is not enabled")) {
        call->has_logged_in = call->gateway->needs_no_token = true;
    }
    json_decref(reply);
    return call->has_logged_in ? attempt(call) : try_next_url(call);
}

enum progress etcd_call_step(struct etcd_call *call)
{
    struct etcd_gateway *gateway = call->gateway;
    struct etcd_post *post = &call->post;
    if (etcd_post_progress(post) == PROGRESS_WAITING)
        return PROGRESS_WAITING;
    etcd_post_finish(post);
    call->fault = post->fault;
    json_t *reply = NULL;
    if (etcd_post_progress(post) == PROGRESS_DONE)
        reply = etcd_reply_read(buf_str(&post->received), post->status, post->request.url,
                                &call->fault);
    if (call->login)
        return after_login(call, reply);
    if (reply) {
        call->reply = reply;
        gateway->local = post->local;
        gateway->remote = post->remote;
        return PROGRESS_DONE;
    }
    if (call->fault.kind == ETCD_CREDENTIALS && gateway->config->cluster.etcd_user &&
        !call->has_logged_in) {
        etcd_gateway_log_out(gateway); /* the token may only have expired */
        return attempt(call);
    }
    return try_next_url(call);
}

void etcd_call_end(struct etcd_call *call)
{
    etcd_post_end(&call->post);
    json_decref(call->reply);
    free(call->body);
    free(call->login);
    *call = (struct etcd_call){0};
}
