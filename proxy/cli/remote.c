#include "proxy/cli/remote.h"

#include <curl/curl.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#include "proxy/admin/connection.h"
#include "proxy/admin/token.h"

enum {
    REPLY_MAX = 16 * 1024 * 1024,
    CONNECT_TIMEOUT_MS = 5 * 1000,
    QUICK_TIMEOUT_MS = 15 * 1000,                        /* for /status, which needs no disk */
    SLOW_TIMEOUT_MS = ADMIN_WORK_TIMEOUT_MS + 10 * 1000, /* the server gives up first */
};

struct remote_call {
    const struct config *config;
    const struct question *question;
    char address[ADDRESS_TEXT_MAX];
    struct admin_token token; /* empty if none is sent */
    int token_error;
    struct buf url, reply;
    long status;
    bool is_wisecache;
};

__attribute__((format(printf, 3, 4))) static bool fail(struct answer *answer, enum exit_code code,
                                                       const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(answer->error, sizeof answer->error, format, arguments);
    va_end(arguments);
    answer->code = code;
    return false;
}

/* Loopback if the server listens there, since reading then needs no token. */
static struct address choose_address(const struct address_list *listen)
{
    for (size_t i = 0; i < listen->count; i++) {
        struct address address = listen->items[i];
        if (address_is_unspecified(&address))
            address_parse(&address,
                          address.any.sa_family == AF_INET ? STR("127.0.0.1") : STR("::1"),
                          address_port(&address));
        if (address_is_loopback(&address))
            return address;
    }
    return listen->items[0];
}

static size_t on_data(char *data, size_t size, size_t count, void *context)
{
    struct buf *reply = context;
    buf_add(reply, (struct str){data, size * count});
    return reply->failed || reply->len > REPLY_MAX ? 0 : size * count;
}

static CURLcode perform(struct remote_call *call, CURL *curl)
{
    const struct question *question = call->question;
    struct str form = question->form ? buf_str(question->form) : STR("");
    buf_printf(&call->url, "http://%s%s", call->address, question->path);
    if (question->changes) {
        curl_easy_setopt(curl, CURLOPT_POSTFIELDSIZE, (long)form.len);
        curl_easy_setopt(curl, CURLOPT_POSTFIELDS, form.ptr);
    } else if (form.len > 0) {
        buf_printf(&call->url, "?%.*s", STR_ARGS(form));
    }
    if (!buf_terminated(&call->url) || (question->form && question->form->failed))
        return CURLE_OUT_OF_MEMORY;
    if (call->token.text[0] != '\0') {
        curl_easy_setopt(curl, CURLOPT_HTTPAUTH, CURLAUTH_BEARER);
        curl_easy_setopt(curl, CURLOPT_XOAUTH2_BEARER, call->token.text);
    }
    bool needs_disk = question->changes || question->form;
    curl_easy_setopt(curl, CURLOPT_URL, call->url.ptr);
    curl_easy_setopt(curl, CURLOPT_PROXY, ""); /* http_proxy may well name this very server */
    curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT_MS, (long)CONNECT_TIMEOUT_MS);
    curl_easy_setopt(curl, CURLOPT_TIMEOUT_MS,
                     question->extra_ms + (needs_disk ? SLOW_TIMEOUT_MS : QUICK_TIMEOUT_MS));
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, on_data);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, &call->reply);
    CURLcode result = curl_easy_perform(curl);
    curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &call->status);
    struct curl_header *server;
    call->is_wisecache =
        curl_easy_header(curl, "Server", 0, CURLH_HEADER, -1, &server) == CURLHE_OK &&
        strcmp(server->value, ADMIN_SERVER_NAME) == 0;
    return result;
}

static bool fail_on_token(const struct remote_call *call, struct answer *answer)
{
    const char *state_dir = call->config->storage.state_dir;
    const char *advice = "Give the server's file with -c, from the server's working directory, or "
                         "set storage.state_dir.";
    if (call->token_error == 0)
        return fail(answer, EXIT_FAILED, "the server on %s does not accept %s/" TOKEN_FILE ". %s",
                    call->address, state_dir, advice);
    return fail(answer, EXIT_FAILED, "cannot read the token in %s/" TOKEN_FILE ": %s. %s",
                state_dir,
                call->token_error == EINVAL ? "it is damaged" : strerror(call->token_error),
                call->token_error == EACCES ? "Run this as the server's user." : advice);
}

static bool read_reply(const struct remote_call *call, struct answer *answer)
{
    struct str text = buf_str(&call->reply);
    json_t *json = json_loadb(text.ptr, text.len, 0, NULL);
    const char *error = json_text_at(json, "error");
    answer->status = call->status;
    if (call->status == 200 && json_is_object(json)) {
        answer->json = json;
        return true;
    }
    if (error[0] == '\0')
        fail(answer, EXIT_FAILED, "the server answered with status %ld, and gave no reason.",
             call->status);
    else if (call->status == 401)
        fail_on_token(call, answer);
    else
        fail(answer, EXIT_FAILED, "%s", error);
    json_decref(json);
    return false;
}

static bool conclude(const struct remote_call *call, CURLcode result, struct answer *answer)
{
    if (result == CURLE_OK && !call->is_wisecache)
        return fail(answer, EXIT_FAILED,
                    "what answers on %s is not wisecache's admin port. Check admin.listen.",
                    call->address);
    if (result == CURLE_OK)
        return read_reply(call, answer);
    if (result == CURLE_COULDNT_CONNECT)
        return fail(answer, EXIT_NO_SERVER,
                    "the server is not running: nothing listens on %s. Start it, or give its file "
                    "with -c.",
                    call->address);
    return fail(answer, EXIT_FAILED, "no answer from the admin port on %s: %s.", call->address,
                curl_easy_strerror(result));
}

bool remote_ask(const struct config *config, const struct question *question, struct answer *answer)
{
    *answer = (struct answer){0};
    if (config->admin.listen.count == 0)
        return fail(answer, EXIT_NO_SERVER,
                    "the server can't be asked, since admin.listen is off.");

    struct remote_call call = {.config = config, .question = question};
    struct address address = choose_address(&config->admin.listen);
    address_format(&address, call.address);
    /* Without a token it asks anyway: that the server is not running would be the better news. */
    if (question->changes || !address_is_loopback(&address))
        call.token_error = token_read(&call.token, config->storage.state_dir);

    CURL *curl = curl_easy_init();
    bool succeeded = conclude(&call, curl ? perform(&call, curl) : CURLE_FAILED_INIT, answer);
    curl_easy_cleanup(curl);
    buf_free(&call.url);
    buf_free(&call.reply);
    return succeeded;
}

bool remote_has_room(const struct buf *form, size_t count)
{
    return count < PARAMS_MAX && form->len < ADMIN_BODY_MAX / 2;
}

enum exit_code remote_fail(const struct invocation *invocation, const struct answer *answer)
{
    return command_fail(invocation, answer->code, "%s", answer->error);
}

enum exit_code remote_fail_with_errors(const struct invocation *invocation, struct answer *answer)
{
    struct buf errors = {0};
    const json_t *lines = json_at(answer->json, "errors");
    for (size_t i = 0; i < json_array_size(lines); i++)
        buf_printf(&errors, "%s\n", json_string_value(json_array_get(lines, i)));
    json_decref(answer->json);
    return command_fail_with_lines(invocation, &errors);
}
