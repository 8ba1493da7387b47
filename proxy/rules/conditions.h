/* What a rule asks of a request beside its URL: who sends it, by which method, and when. */
#pragma once

#include "base/address.h"
#include "base/buf.h"
#include "proxy/rules/schedule.h"

enum {
    NAMES_BYTES_MAX = 64 * 1024 /* in one list of users or of methods */
};

struct requester {
    const struct address *client; /* NULL if it is not known */
    struct str user;              /* empty if it has not logged in */
    struct str method;
    int64_t wall_ms;
};

/* An empty list sets no condition. In a buffer, each name ends with LF. */
struct conditions {
    struct network_list client, except_client;
    struct buf user, except_user;
    struct buf method, except_method;
    struct schedule time, except_time;
};

bool conditions_are_set(const struct conditions *conditions);
bool conditions_ask_who(const struct conditions *conditions); /* by `client` or `user` */
bool conditions_hold(const struct conditions *conditions, const struct requester *requester);
