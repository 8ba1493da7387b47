#include "proxy/dns/resolver.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/table.h"
#include "proxy/dns/name_lookup.h"
#include "proxy/event/timeout.h"
#include "proxy/log/log.h"

enum {
    ANSWERS_MAX = 4096,
    UNANSWERED_MAX = 1024,
    TTL_MIN_S = 1, /* also for the hosts file and for failures */
    TTL_MAX_S = 300,
    TTL_MAX_WITHOUT_IPV4_S = 10,
    FILES_CHECK_MS = 1000,
};

struct name {
    struct table_node node;
    struct resolver *resolver;
    struct list link; /* among the answered or the unanswered */
    struct list waiters;
    struct task task;
    struct name_lookup *lookup; /* goes on after a partial answer */
    bool is_answered;
    uint64_t answered_at;
    struct dns_answer answer;
    char text[];
};

struct resolver {
    struct loop *loop;
    struct address_list configured;
    struct name_servers *servers;
    struct task files_check;
    struct timeout next_files_check;
    struct table names;
    struct list answered, unanswered; /* oldest first */
    size_t unanswered_count;
};

static void deliver(const struct name *name, struct resolution *resolution)
{
    const struct dns_answer *answer = &name->answer;
    resolution->progress = answer->outcome == DNS_FOUND ? PROGRESS_DONE : PROGRESS_FAILED;
    resolution->addresses = answer->addresses;
    resolution->error = answer->error;
    resolution->is_short_of_descriptors = answer->outcome == DNS_SHORT_OF_DESCRIPTORS;
}

static void wake_waiters(struct name *name)
{
    for (struct list *link; (link = list_pop_front(&name->waiters));) {
        struct resolution *resolution = CONTAINER_OF(link, struct resolution, link);
        deliver(name, resolution);
        task_post(resolution->waiter);
    }
}

static void end_lookup(struct name *name)
{
    name_lookup_free(name->lookup);
    name->lookup = NULL;
    task_cancel(&name->task);
}

/* Its waiters get what is known by now. */
static void forget(struct name *name)
{
    end_lookup(name);
    wake_waiters(name);
    name->resolver->unanswered_count -= !name->is_answered;
    table_remove(&name->resolver->names, &name->node);
    list_unlink(&name->link);
    free(name);
}

static void forget_all(struct list *names)
{
    for (struct list *link; (link = list_pop_front(names));)
        forget(CONTAINER_OF(link, struct name, link));
}

static uint64_t lifetime_ms(const struct dns_answer *answer)
{
    if (answer->outcome == DNS_SHORT_OF_DESCRIPTORS)
        return 0;
    int limit = answer->may_lack_ipv4 ? TTL_MAX_WITHOUT_IPV4_S : TTL_MAX_S;
    int ttl = answer->ttl < limit ? answer->ttl : limit;
    return (uint64_t)(ttl < TTL_MIN_S ? TTL_MIN_S : ttl) * 1000;
}

/* The lifetime counts from the first answer, since a final one may repeat it seconds later. */
static void keep_answer(struct name *name)
{
    struct resolver *resolver = name->resolver;
    if (name->is_answered)
        return;
    name->is_answered = true;
    name->answered_at = uv_now(&resolver->loop->uv);
    resolver->unanswered_count--;
    list_unlink(&name->link);
    list_push_back(&resolver->answered, &name->link);
}

static void advance(struct task *task)
{
    struct name *name = CONTAINER_OF(task, struct name, task);
    enum name_lookup_step step = name_lookup_next(name->lookup, &name->answer);
    if (step == NAME_LOOKUP_WAIT)
        return;
    if (step == NAME_LOOKUP_END)
        end_lookup(name);
    else
        task_post(task); /* the end may have come with it */
    keep_answer(name);
    wake_waiters(name);
}

/* The name is gone if that fails. */
static bool start_lookup(struct name *name)
{
    name->lookup = name_lookup_start(name->resolver->servers, name->text, &name->task);
    if (name->lookup)
        return true;
    forget(name);
    return false;
}

static struct name *add_name(struct resolver *resolver, struct str host, uint64_t hash)
{
    if (resolver->names.count - resolver->unanswered_count >= ANSWERS_MAX)
        forget(CONTAINER_OF(resolver->answered.next, struct name, link));
    struct name *name = calloc(1, sizeof *name + host.len + 1);
    if (!name)
        return NULL;
    str_copy(name->text, host.len + 1, host);
    name->node = (struct table_node){.hash = hash, .key = {name->text, host.len}};
    name->resolver = resolver;
    name->answer = (struct dns_answer){DNS_FAILED, .error = "the lookup was given up"};
    list_init(&name->waiters);
    task_init(&name->task, resolver->loop, advance);
    if (!table_insert(&resolver->names, &name->node)) {
        free(name);
        return NULL;
    }
    list_push_back(&resolver->unanswered, &name->link);
    resolver->unanswered_count++;
    return start_lookup(name) ? name : NULL;
}

/* If the files can't be read now, the old servers stay until the next check. */
static void follow_files(struct resolver *resolver)
{
    timeout_start(&resolver->next_files_check, &resolver->files_check, FILES_CHECK_MS);
    if (!name_servers_are_outdated(resolver->servers))
        return;
    const char *error;
    struct name_servers *old = resolver->servers;
    struct name_servers *servers = name_servers_new(resolver->loop, &resolver->configured, &error);
    if (!servers) {
        log_warning("cannot follow a change to /etc/resolv.conf or /etc/hosts yet: %s.", error);
        return;
    }
    resolver->servers = servers;
    forget_all(&resolver->answered);
    for (struct list *link = resolver->unanswered.next; link != &resolver->unanswered;) {
        struct name *name = CONTAINER_OF(link, struct name, link);
        link = link->next;
        end_lookup(name);
        start_lookup(name);
    }
    name_servers_free(old);
}

/* With no lookup under way, the check is left to the next question. */
static void on_files_check(struct task *task)
{
    struct resolver *resolver = CONTAINER_OF(task, struct resolver, files_check);
    if (resolver->unanswered_count > 0)
        follow_files(resolver);
}

static bool is_current(const struct name *name, uint64_t now)
{
    return !name->is_answered || now < name->answered_at + lifetime_ms(&name->answer);
}

static struct name *find_name(struct resolver *resolver, struct str host)
{
    uint64_t hash = hash_text(host), now = uv_now(&resolver->loop->uv);
    if (!timeout_is_running(&resolver->next_files_check))
        follow_files(resolver);
    struct table_node *node = table_find(&resolver->names, host, hash);
    if (node) {
        struct name *name = CONTAINER_OF(node, struct name, node);
        if (is_current(name, now))
            return name;
        forget(name);
    }
    return resolver->unanswered_count < UNANSWERED_MAX ? add_name(resolver, host, hash) : NULL;
}

void resolver_ask(struct resolver *resolver, struct str host, struct resolution *resolution,
                  struct task *waiter)
{
    *resolution = (struct resolution){.progress = PROGRESS_DONE, .waiter = waiter};
    if (address_parse(&resolution->addresses.items[0], host, 0)) {
        resolution->addresses.count = 1;
        return;
    }
    struct name *name = find_name(resolver, host);
    if (!name) {
        resolution->progress = PROGRESS_FAILED;
        resolution->error = "too many lookups are under way";
    } else if (name->is_answered) {
        deliver(name, resolution);
    } else {
        resolution->progress = PROGRESS_WAITING;
        list_push_back(&name->waiters, &resolution->link);
    }
}

void resolution_cancel(struct resolution *resolution)
{
    list_unlink(&resolution->link);
}

struct resolver *resolver_new(struct loop *loop, const struct address_list *name_servers)
{
    struct resolver *resolver = calloc(1, sizeof *resolver);
    if (!resolver)
        return NULL;
    const char *error;
    resolver->loop = loop;
    resolver->configured = *name_servers;
    task_init(&resolver->files_check, loop, on_files_check);
    list_init(&resolver->answered);
    list_init(&resolver->unanswered);
    resolver->servers = name_servers_new(loop, name_servers, &error);
    if (resolver->servers)
        return resolver;
    log_error("cannot set up name lookups: %s. Check /etc/resolv.conf and origin.nameserver.",
              error);
    free(resolver);
    return NULL;
}

void resolver_free(struct resolver *resolver)
{
    if (!resolver)
        return;
    forget_all(&resolver->answered);
    forget_all(&resolver->unanswered);
    name_servers_free(resolver->servers);
    timeout_stop(&resolver->next_files_check);
    task_cancel(&resolver->files_check);
    table_free(&resolver->names);
    free(resolver);
}
