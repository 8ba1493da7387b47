/* Asks the running server, over its admin port. */
#pragma once

#include "proxy/cli/command.h"

struct question {
    const char *path;
    const struct buf *form; /* parameters from params_write, or NULL */
    bool changes;           /* whether it is a POST, which needs the token */
    long extra_ms;          /* to wait for the answer, beyond the usual */
};

struct answer {
    json_t *json; /* the caller's; NULL after a failure */
    enum exit_code code;
    long status; /* of HTTP; 0 unless the server has answered */
    char error[1024];
};

/* Returns false, with a code and an error in `answer`, unless the server says that it succeeded. */
bool remote_ask(const struct config *config, const struct question *question,
                struct answer *answer);

/* Whether one more URL fits in a form that has `count` parameters, however it has to be encoded. */
bool remote_has_room(const struct buf *form, size_t count);

/* Reports a failed answer. */
enum exit_code remote_fail(const struct invocation *invocation, const struct answer *answer);

/* Reports the lines in an answer's "errors", and frees its JSON. */
enum exit_code remote_fail_with_errors(const struct invocation *invocation, struct answer *answer);
