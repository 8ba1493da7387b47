/* A run: the workload and the faults. */
#include <math.h>

#include "tests/unit/cluster/world.h"

enum {
    MEMORY = 96 * 1024, /* about a tenth of the objects */
    DISK = 1 << 24,     /* a host has one to three of this size */
    SPARE_HOSTS = 2,
    FLOOD_INTERVAL = 50,
};

struct world world;

static struct host *any_host(void)
{
    return &world.hosts[chance(world.host_count)];
}

/* Zipf's law, nearly. */
static size_t any_object(void)
{
    return (size_t)pow(OBJECTS + 1, (double)chance(1 << 30) / (1 << 30)) - 1;
}

/* 1% are purges, 1% reloads and 2% unsafe. Most of those come from the object's one author. */
static void make_request(void)
{
    static const enum action actions[100] = {ACTION_PURGE, ACTION_RELOAD, ACTION_UNSAFE,
                                             ACTION_UNSAFE};
    enum action action = actions[chance(COUNT_OF(actions))];
    size_t object = any_object();
    struct host *host =
        action == ACTION_UNSAFE && chance(4) ? &world.hosts[object % world.host_count] : any_host();
    if (host->process && host->process->maintenance.edition != 0) {
        world.findings.traffic.requests++;
        client_start(host->process, action, object);
    }
}

/* Faults. Each returns the time until the next. */

static void heal(void)
{
    for (struct host *host = world.hosts; host < world.hosts + world.host_count; host++) {
        host->networks = EAST | WEST;
        host->reaches_etcd = true;
        scheduler_resume(host);
    }
}

/* Faults matter most where the traffic is, so they favour the managers of popular objects. */
static struct host *any_manager(void)
{
    struct host *host = any_host();
    if (!host->process || host->process->maintenance.edition == 0)
        return host;
    struct owner owner =
        cluster_loop_owner(host->process->cache_loop.cluster, url_of_object(any_object()));
    host = etcd_host_of(owner.view->ring->nodes[owner.manager].name);
    owner_release(&owner);
    return host;
}

/* As if a node had held thousands of other objects, and all were written at once. */
static int64_t flood(void)
{
    struct view *view = cluster_loop_view(any_manager()->process->cache_loop.cluster);
    size_t holder = chance(view->ring->present_count);
    for (size_t i = 0; i <= INVALIDATIONS_MAX; i++) {
        directory_add_holder(view->directory, 1, holder, false, world.now);
        directory_note_write(view->directory, 1);
    }
    return FLOOD_INTERVAL;
}

/* Up to a quarter of the nodes are paused, or lose some or all others, and perhaps etcd too. */
static void strike(void)
{
    bool pauses = chance(4) == 0, is_partial = chance(2), keeps_etcd = chance(3) == 0;
    for (size_t i = 0; !pauses && i < world.host_count; i++)
        world.hosts[i].networks = is_partial && chance(4) ? EAST | WEST : EAST;
    for (uint64_t count = 1 + chance(world.host_count / 4); count > 0; count--) {
        struct host *victim = any_manager();
        victim->is_paused = pauses;
        victim->reaches_etcd = keeps_etcd;
        victim->networks = pauses ? EAST | WEST : WEST;
    }
}

static int64_t strike_or_heal(size_t turn, int64_t shortest, int64_t longest)
{
    if (turn % 2 == 0) {
        heal();
        return WATCH_LAG + 1 + (int64_t)chance(LEASE);
    }
    strike();
    return shortest + (int64_t)chance((uint64_t)(longest - shortest));
}

static int64_t churn(void)
{
    size_t down = 0;
    for (size_t i = 0; i < world.host_count; i++)
        down += !world.hosts[i].process;
    struct host *host = any_manager();
    if (down > chance(2 * SPARE_HOSTS)) {
        while (host->process)
            host = any_host();
        process_start(host);
    } else if (host->process) {
        process_kill(host);
        if (chance(2))
            etcd_remove(host);
    }
    return 1 + (int64_t)chance(2 * LEASE);
}

static int64_t cut_twice(size_t turn)
{
    if (turn % 3 == 0) {
        heal();
        return LEASE;
    }
    if (turn % 3 == 1) {
        for (size_t i = 0; i < world.host_count / 2 - 1; i++)
            world.hosts[i].networks = EAST;
        any_manager()->networks = WEST;
        return TIMEOUT + TIMER;
    }
    for (size_t i = 0; i < world.host_count; i++)
        world.hosts[i].reaches_etcd = world.hosts[i].networks != WEST;
    return 2 * MEMBER_TIMEOUT;
}

/*
 * Its second absence outlasts the others' memory of their writes, so that only handoffs can help.
 */
static int64_t come_or_go(size_t turn)
{
    struct host *host = &world.hosts[world.host_count - 1];
    if (host->process) {
        process_kill(host);
        etcd_remove(host);
    } else {
        process_start(host);
    }
    return (turn == 3 ? TOKEN_TIME + LEASE : TIMER) + (int64_t)chance(MEMBER_TIMEOUT);
}

static int64_t join_unseen(void)
{
    world.hosts[0].reaches_etcd = false;
    for (size_t i = world.plan->node_count; i < world.host_count; i++)
        process_start(&world.hosts[i]);
    return world.plan->duration;
}

static int64_t cast_out(size_t turn)
{
    if (turn == 1) {
        world.hosts[0].is_paused = true;
        return MEMBER_TIMEOUT;
    }
    scheduler_resume(&world.hosts[0]);
    return join_unseen();
}

static int64_t cut_majority_off(void)
{
    for (size_t i = 0; i < world.host_count; i++) {
        world.hosts[i].reaches_etcd = i > world.host_count / 2;
        world.hosts[i].networks = world.hosts[i].reaches_etcd ? EAST : WEST;
    }
    return world.plan->duration;
}

static int64_t inject_fault(size_t turn)
{
    switch (world.plan->faults) {
    case FAULTS_FLOODS:
        return flood();
    case FAULTS_BRIEF:
        return strike_or_heal(turn, TIMER, MEMBER_TIMEOUT * 3 / 4);
    case FAULTS_LONG:
        return strike_or_heal(turn, MEMBER_TIMEOUT, 2 * MEMBER_TIMEOUT);
    case FAULTS_CHURN:
        return churn();
    case FAULTS_TWO_CUTS:
        return cut_twice(turn);
    case FAULTS_COMEBACK:
        return come_or_go(turn);
    case FAULTS_OUTCAST:
        return cast_out(turn);
    case FAULTS_DEAF:
        return join_unseen();
    case FAULTS_ISOLATED:
        world.hosts[0].networks = 0;
        return join_unseen();
    case FAULTS_MAJORITY:
        return cut_majority_off();
    default:
        return world.plan->duration;
    }
}

/* The run */

static struct config *make_config(const struct run_plan *plan)
{
    struct buf errors = {0};
    struct config *config = config_load("/dev/null", NULL, 0, &errors);
    char *secret = allocate(sizeof plan->seed); /* the config's to free */
    if (!config)
        abort();
    config->cache.memory = MEMORY;
    config->cluster.copies = plan->copies;
    config->cluster.max_copies = plan->faults == FAULTS_FLOODS ? 8 : OBJECTS;
    config->cluster.timer = TIMER;
    config->cluster.lease = LEASE;
    config->cluster.token_time = TOKEN_TIME;
    config->cluster.timeout = TIMEOUT;
    config->cluster.member_timeout = MEMBER_TIMEOUT;
    config->cluster.secret =
        (struct str){memcpy(secret, &plan->seed, sizeof plan->seed), sizeof plan->seed};
    return config;
}

static void set_up(const struct run_plan *plan)
{
    world = (struct world){.plan = plan, .config = make_config(plan)};
    scheduler_reset(plan->seed);
    bool has_joins = plan->faults == FAULTS_CHURN || plan->faults == FAULTS_OUTCAST ||
                     plan->faults == FAULTS_DEAF || plan->faults == FAULTS_ISOLATED;
    world.host_count = plan->node_count + (has_joins ? SPARE_HOSTS : 0);
    world.hosts = allocate(world.host_count * sizeof *world.hosts);
    for (size_t i = 0; i < world.host_count; i++) {
        list_init(&world.hosts[i].parked);
        world.hosts[i].store = store_new((1 + i % 3) * DISK);
    }
    heal();
    for (size_t i = 0; i < plan->node_count; i++)
        process_start(&world.hosts[i]);
    scheduler_tick();
    world.findings = (struct findings){0};
}

static void tear_down(void)
{
    for (size_t i = 0; i < world.host_count; i++) {
        if (world.hosts[i].process)
            process_kill(&world.hosts[i]);
    }
    heal();
    for (int i = 0; i < 2 * TIMEOUT; i++) /* the last messages land */
        scheduler_tick();
    for (size_t i = 0; i < world.host_count; i++)
        store_close(world.hosts[i].store);
    free(world.hosts);
    config_free(world.config);
    etcd_reset();
    checker_reset();
}

struct findings simulate(const struct run_plan *plan)
{
    set_up(plan);
    int64_t next_fault = LEASE;
    size_t turn = 0, thousandths = 0;
    for (int64_t time = 0; time < plan->duration; time++) {
        if (time == plan->duration / 2)
            world.findings.traffic = (struct traffic){0};
        if (time == next_fault)
            next_fault += inject_fault(++turn);
        etcd_expire_leases();
        thousandths += world.host_count * REQUESTS_PER_SECOND;
        for (; thousandths >= 1000; thousandths -= 1000)
            make_request();
        scheduler_tick();
    }
    struct findings findings = world.findings;
    tear_down();
    return findings;
}
