#include "proxy/cluster/etcd/roster.h"

#include <stdlib.h>

#include "proxy/cluster/etcd/handoff_writer.h"
#include "proxy/cluster/etcd/membership.h"

struct roster {
    struct task task, *owner;
    struct etcd_gateway gateway;
    struct etcd_membership membership;
    struct etcd_courier courier;
};

static void run(struct task *task)
{
    struct roster *roster = CONTAINER_OF(task, struct roster, task);
    bool has_news = etcd_courier_step(&roster->courier);
    has_news |= etcd_membership_step(&roster->membership);
    if (has_news)
        task_post(roster->owner);
}

struct roster *roster_start(const struct roster_options *options)
{
    struct roster *roster = calloc(1, sizeof *roster);
    if (!roster)
        return NULL;
    roster->owner = options->owner;
    task_init(&roster->task, options->owner->loop, run);
    if (!etcd_gateway_open(&roster->gateway, options->config, &roster->task)) {
        free(roster);
        return NULL;
    }
    etcd_membership_init(&roster->membership, &roster->gateway, options);
    etcd_courier_init(&roster->courier, &roster->gateway, &roster->membership.identity);
    task_post(&roster->task);
    task_post(roster->owner);
    return roster;
}

void roster_free(struct roster *roster)
{
    if (!roster)
        return;
    etcd_courier_close(&roster->courier);
    etcd_membership_close(&roster->membership);
    etcd_gateway_close(&roster->gateway);
    task_cancel(&roster->task);
    free(roster);
}

const struct roster_state *roster_state(const struct roster *roster)
{
    return &roster->membership.state;
}

void roster_acknowledge(struct roster *roster)
{
    struct etcd_membership *membership = &roster->membership;
    if (membership->mailbox.stage != MAILBOX_HELD)
        return;
    membership->mailbox.stage = MAILBOX_SPENT;
    membership->state.letter_count = 0;
    task_post(&roster->task);
}

void roster_leave(struct roster *roster)
{
    bool had_left = roster->membership.state.has_left;
    etcd_membership_leave(&roster->membership);
    if (roster->membership.state.has_left && !had_left)
        task_post(roster->owner);
}

void roster_post(struct roster *roster, struct posting *posting, const char *name,
                 struct str letter)
{
    etcd_courier_add(&roster->courier, posting, name, letter);
    task_post(posting->progress == PROGRESS_WAITING ? &roster->task : roster->owner);
}

void roster_end_posting(struct roster *roster, struct posting *posting)
{
    (void)roster;
    list_unlink(&posting->link);
    buf_free(&posting->parcel);
}
