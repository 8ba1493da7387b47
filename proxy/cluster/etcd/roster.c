#include "proxy/cluster/etcd/roster.h"

#include <stdlib.h>

#include "proxy/cluster/etcd/handoff_writer.h"
#include "proxy/cluster/etcd/membership.h"

struct roster {
    struct task task, *waiter;
    struct etcd_gateway gateway;
    struct etcd_membership membership;
    struct etcd_handoff_writer writer;
};

static void run(struct task *task)
{
    struct roster *roster = CONTAINER_OF(task, struct roster, task);
    bool has_set_update = etcd_handoff_writer_step(&roster->writer);
    has_set_update |= etcd_membership_step(&roster->membership);
    if (has_set_update)
        task_post(roster->waiter);
}

struct roster *roster_start(const struct roster_options *options)
{
    struct roster *roster = calloc(1, sizeof *roster);
    if (!roster)
        return NULL;
    roster->waiter = options->waiter;
    task_init(&roster->task, options->waiter->loop, run);
    if (!etcd_gateway_open(&roster->gateway, options->config, &roster->task)) {
        free(roster);
        return NULL;
    }
    etcd_membership_init(&roster->membership, &roster->gateway, options);
    etcd_handoff_writer_init(&roster->writer, &roster->gateway, &roster->membership.identity);
    task_post(&roster->task);
    task_post(roster->waiter);
    return roster;
}

void roster_free(struct roster *roster)
{
    if (!roster)
        return;
    etcd_handoff_writer_close(&roster->writer);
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
    if (membership->handoff_page.stage != PAGE_HELD)
        return;
    membership->handoff_page.stage = PAGE_SPENT;
    membership->state.handoff_count = 0;
    task_post(&roster->task);
}

void roster_leave(struct roster *roster)
{
    bool had_left = roster->membership.state.has_left;
    etcd_membership_leave(&roster->membership);
    if (roster->membership.state.has_left && !had_left)
        task_post(roster->waiter);
}

void roster_hand_off(struct roster *roster, struct roster_put *put, const char *name,
                     struct str handoff)
{
    etcd_handoff_writer_add(&roster->writer, put, name, handoff);
    task_post(put->progress == PROGRESS_WAITING ? &roster->task : roster->waiter);
}

void roster_end_handoff_write(struct roster *roster, struct roster_put *put)
{
    (void)roster;
    list_unlink(&put->link);
    buf_free(&put->record);
}
