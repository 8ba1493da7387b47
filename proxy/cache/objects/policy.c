#include "proxy/cache/objects/policy.h"

enum {
    PROTECTED_PERCENT = 80
};

enum target {
    PROBATION,
    PROTECTED,
    IF_DIRTY
};

/* By policy, event, and the segment that the item is in. LRU keeps everything in probation. */
static const enum target targets[POLICY_SRT + 1][POLICY_WRITE_MISS + 1][2] =
    {
        [POLICY_RCT] =
            {
                [POLICY_READ_HIT] = {PROTECTED, PROTECTED},
                [POLICY_REMOTE_HIT] = {PROBATION, PROBATION},
                [POLICY_READ_MISS] = {PROBATION, PROBATION},
                [POLICY_WRITE_HIT] = {PROTECTED, PROTECTED},
                [POLICY_WRITE_MISS] = {PROBATION, PROBATION},
            },
        [POLICY_SWT] =
            {
                [POLICY_READ_HIT] = {IF_DIRTY, PROTECTED},
                [POLICY_REMOTE_HIT] = {IF_DIRTY, PROTECTED},
                [POLICY_READ_MISS] = {PROBATION, PROBATION},
                [POLICY_WRITE_HIT] = {PROTECTED, PROTECTED},
                [POLICY_WRITE_MISS] = {PROTECTED, PROTECTED},
            },
        [POLICY_SRT] =
            {
                [POLICY_READ_HIT] = {PROTECTED, PROTECTED},
                [POLICY_REMOTE_HIT] = {IF_DIRTY, PROTECTED},
                [POLICY_READ_MISS] = {PROBATION, PROBATION},
                [POLICY_WRITE_HIT] = {PROTECTED, PROTECTED},
                [POLICY_WRITE_MISS] = {PROTECTED, PROTECTED},
            },
};

void policy_init(struct policy *policy, enum cache_policy kind, uint64_t capacity)
{
    *policy = (struct policy){0};
    list_init(&policy->items[POLICY_PROBATION]);
    list_init(&policy->items[POLICY_PROTECTED]);
    policy_tune(policy, kind, capacity);
}

void policy_remove(struct policy *policy, struct policy_item *item)
{
    if (!list_is_linked(&item->link))
        return;
    list_unlink(&item->link);
    policy->bytes[item->segment] -= item->size;
}

static void move_to_front(struct policy *policy, struct policy_item *item,
                          enum policy_segment segment)
{
    policy_remove(policy, item);
    item->segment = segment;
    list_push_front(&policy->items[segment], &item->link);
    policy->bytes[segment] += item->size;
}

static struct policy_item *tail_of(const struct policy *policy, enum policy_segment segment)
{
    const struct list *items = &policy->items[segment];
    return list_is_empty(items) ? NULL : CONTAINER_OF(items->prev, struct policy_item, link);
}

static void demote_excess(struct policy *policy)
{
    struct policy_item *tail;
    while (policy->bytes[POLICY_PROTECTED] > policy->protected_limit &&
           (tail = tail_of(policy, POLICY_PROTECTED)))
        move_to_front(policy, tail, POLICY_PROBATION);
}

void policy_tune(struct policy *policy, enum cache_policy kind, uint64_t capacity)
{
    policy->kind = kind;
    policy->protected_limit = kind == POLICY_LRU ? 0 : capacity * PROTECTED_PERCENT / 100;
    demote_excess(policy);
}

void policy_place(struct policy *policy, struct policy_item *item, enum policy_event event)
{
    enum target target = targets[policy->kind][event][item->segment];
    bool is_protected = target == PROTECTED || (target == IF_DIRTY && item->is_dirty);
    move_to_front(policy, item, is_protected ? POLICY_PROTECTED : POLICY_PROBATION);
    demote_excess(policy);
}

void policy_admit(struct policy *policy, struct policy_item *item)
{
    move_to_front(policy, item, item->segment);
    demote_excess(policy);
}

struct policy_item *policy_victim(const struct policy *policy)
{
    struct policy_item *victim = tail_of(policy, POLICY_PROBATION);
    return victim ? victim : tail_of(policy, POLICY_PROTECTED);
}
