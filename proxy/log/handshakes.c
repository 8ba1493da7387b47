#include "proxy/log/handshakes.h"

#include <pthread.h>

#include "base/clock.h"
#include "proxy/log/counters.h"
#include "proxy/log/log.h"

static struct {
    pthread_mutex_t lock;
    size_t count;
    struct refused_handshake items[REFUSED_HANDSHAKES_MAX]; /* the latest first */
} refused = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* Puts it first, in place of the same pair or else of the oldest. Returns the pair's count. */
static uint64_t remember(struct refused_handshake refusal)
{
    pthread_mutex_lock(&refused.lock);
    size_t at = 0;
    while (at < refused.count && !(address_same_ip(&refused.items[at].client, &refusal.client) &&
                                   strcmp(refused.items[at].host, refusal.host) == 0))
        at++;
    if (at < refused.count)
        refusal.count += refused.items[at].count;
    else if (refused.count < REFUSED_HANDSHAKES_MAX)
        refused.count++;
    else
        at--;
    memmove(refused.items + 1, refused.items, at * sizeof refusal);
    refused.items[0] = refusal;
    pthread_mutex_unlock(&refused.lock);
    return refusal.count;
}

void handshakes_note_refusal(const struct address *client, struct str host, const char *cause)
{
    struct refused_handshake refusal = {*client, "", 1, clock_wall() / 1000, cause};
    char ip[ADDRESS_TEXT_MAX];
    str_copy(refusal.host, sizeof refusal.host, host);
    if (remember(refusal) == 1)
        log_warning("%s refused the handshake for %s: %s. Have it trust the CA, or give it "
                    "proxy.listen instead.",
                    address_format_ip(client, ip), refusal.host, cause);
    counter_add(COUNTER_HTTPS_REFUSED, 1);
}

size_t handshakes_read_refusals(struct refused_handshake refusals[REFUSED_HANDSHAKES_MAX])
{
    pthread_mutex_lock(&refused.lock);
    size_t count = refused.count;
    memcpy(refusals, refused.items, count * sizeof *refusals);
    pthread_mutex_unlock(&refused.lock);
    return count;
}
