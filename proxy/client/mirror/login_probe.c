#include "proxy/client/mirror/login_probe.h"

#include "proxy/client/mirror/reply_head.h"
#include "proxy/client/mirror/token.h"

enum {
    DRAINED_MAX = 16 * 1024 /* a short body is read, so that its connection can be used again */
};

bool login_probe_advance(struct login_probe *probe)
{
    while (probe->exchange) {
        struct piece piece = {0};
        enum exchange_step step = exchange_next(probe->exchange, &piece);
        if (step == EXCHANGE_WAIT)
            return false;
        if (step == EXCHANGE_HEAD)
            probe->status = exchange_write_head(probe->exchange, &probe->head).status;
        probe->body_bytes += piece.bytes.len;
        piece_release(&piece);
        if (step == EXCHANGE_END || step == EXCHANGE_FAILED || probe->body_bytes > DRAINED_MAX) {
            exchange_free(probe->exchange);
            probe->exchange = NULL;
        }
    }
    return true;
}

bool login_probe_find_challenge(const struct login_probe *probe, struct str *challenges)
{
    struct str head = buf_str(&probe->head), realm;
    while (reply_head_next(&head, STR("WWW-Authenticate"), challenges)) {
        if (challenge_find(*challenges, STR("realm"), &realm))
            return true;
    }
    return false;
}

void login_probe_free(struct login_probe *probe)
{
    exchange_free(probe->exchange);
    buf_free(&probe->head);
}
