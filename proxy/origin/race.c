#include "proxy/origin/race.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "proxy/origin/dial.h"

struct race {
    struct route *route;
    struct dial dial;
    struct timeout timeout;
    int fd;
};

struct race *race_start(struct route *route, uint64_t timeout_ms, struct task *waiter)
{
    struct race *race = malloc(sizeof *race);
    if (!race)
        return NULL;
    *race = (struct race){.route = route, .fd = -1};
    dial_start(&race->dial, &route->hops, waiter);
    timeout_start(&race->timeout, waiter, timeout_ms);
    return race;
}

enum progress race_advance(struct race *race, struct problem *problem)
{
    struct host_addresses *hops = &race->route->hops;
    int fd;
    enum progress progress = dial_advance(&race->dial, &fd);
    if (progress == PROGRESS_WAITING && !race->timeout.expired)
        return progress;
    timeout_stop(&race->timeout);
    dial_end(&race->dial);
    if (progress == PROGRESS_DONE) {
        race->fd = fd;
        hops->items[0] = hops->items[race->dial.winner];
        hops->count = 1;
        return progress;
    }
    bool is_late = progress == PROGRESS_WAITING;
    route_blame(race->route, problem, is_late ? 504 : 502,
                strerror(is_late ? ETIMEDOUT : race->dial.error));
    return PROGRESS_FAILED;
}

int race_take_socket(struct race *race)
{
    if (!race)
        return -1;
    int fd = race->fd;
    race->fd = -1;
    return fd;
}

void race_free(struct race *race)
{
    if (!race)
        return;
    dial_end(&race->dial);
    timeout_stop(&race->timeout);
    if (race->fd >= 0)
        close(race->fd);
    free(race);
}
