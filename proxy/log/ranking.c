#include "proxy/log/ranking.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "base/hash.h"

enum {
    COPIES = 64, /* threads beyond this number share them */
    SETS = 64,
    WAYS = 4,
    SLOTS = SETS * WAYS,
};

/* The hashes stand apart from the ranks, so that a search reads one cache line. */
struct sketch {
    struct sketch_slot {
        uint64_t hash;
        uint64_t weight; /* its bytes and those of the names it displaced; 0 if it is free */
    } slots[SLOTS];
    struct rank ranks[SLOTS];
};

struct thread_rankings {
    pthread_mutex_t lock;
    struct sketch sketches[RANKING_COUNT];
};

static pthread_mutex_t registry_lock = PTHREAD_MUTEX_INITIALIZER;
static struct thread_rankings *copies[COPIES];
static atomic_size_t copy_count;

/* A copy for a new thread, or NULL if memory is short. */
static struct thread_rankings *register_thread(void)
{
    static size_t sharers;
    pthread_mutex_lock(&registry_lock);
    struct thread_rankings *copy = NULL;
    if (copy_count == COPIES) {
        copy = copies[sharers++ % COPIES];
    } else if ((copy = calloc(1, sizeof *copy))) {
        pthread_mutex_init(&copy->lock, NULL);
        copies[copy_count] = copy;
        copy_count++;
    }
    pthread_mutex_unlock(&registry_lock);
    return copy;
}

static size_t find_slot(const struct sketch *sketch, uint64_t hash)
{
    size_t first = hash % SETS * WAYS, lightest = first;
    for (size_t i = first; i < first + WAYS; i++) {
        if (sketch->slots[i].hash == hash)
            return i;
        if (sketch->slots[i].weight < sketch->slots[lightest].weight)
            lightest = i;
    }
    return lightest;
}

void tally_add(struct tally *sum, const struct tally *part)
{
    sum->requests += part->requests;
    sum->hits += part->hits;
    sum->sent_bytes += part->sent_bytes;
    sum->hit_bytes += part->hit_bytes;
}

void rank_set_name(struct rank *rank, struct str name)
{
    name = str_take(name, sizeof rank->name);
    rank->name_size = (uint8_t)name.len;
    memcpy(rank->name, name.ptr, name.len);
}

static struct rank *count(struct sketch *sketch, struct str name, const struct tally *tally)
{
    uint64_t hash = hash_text(name);
    size_t index = find_slot(sketch, hash);
    struct sketch_slot *slot = &sketch->slots[index];
    struct rank *rank = &sketch->ranks[index];
    if (slot->hash != hash) {
        slot->hash = hash;
        rank->tally = (struct tally){0};
        rank_set_name(rank, name);
    }
    slot->weight += tally->sent_bytes + 1;
    tally_add(&rank->tally, tally);
    return rank;
}

static struct thread_rankings *own_copy(void)
{
    static _Thread_local struct thread_rankings *mine;
    return mine ? mine : (mine = register_thread());
}

void ranking_add(const struct str names[RANKING_COUNT], const struct tally *tally)
{
    struct thread_rankings *mine = own_copy();
    if (!mine)
        return;
    pthread_mutex_lock(&mine->lock);
    for (size_t i = 0; i < RANKING_COUNT; i++) {
        if (names[i].len > 0)
            count(&mine->sketches[i], str_take(names[i], URL_HOST_MAX), tally);
    }
    pthread_mutex_unlock(&mine->lock);
}

void ranking_add_repeat(struct str url, uint64_t bytes, const struct miss *miss)
{
    struct thread_rankings *mine = own_copy();
    if (!mine)
        return;
    pthread_mutex_lock(&mine->lock);
    struct rank *rank = count(&mine->sketches[RANKING_REPEATS], str_take(url, URL_HOST_MAX),
                              &(struct tally){.requests = 1, .sent_bytes = bytes});
    rank->reason = miss->reason;
    rank->remedy = miss->remedy;
    pthread_mutex_unlock(&mine->lock);
}

static size_t gather(struct thread_rankings *copy, enum ranking ranking, struct rank *ranks)
{
    struct sketch *sketch = &copy->sketches[ranking];
    size_t found = 0;
    pthread_mutex_lock(&copy->lock);
    for (size_t i = 0; i < SLOTS; i++) {
        if (sketch->slots[i].weight > 0)
            ranks[found++] = sketch->ranks[i];
    }
    memset(sketch->slots, 0, sizeof sketch->slots);
    pthread_mutex_unlock(&copy->lock);
    return found;
}

static int by_name(const void *left, const void *right)
{
    const struct rank *a = left, *b = right;
    return a->name_size != b->name_size ? a->name_size - b->name_size
                                        : memcmp(a->name, b->name, a->name_size);
}

int rank_compare(const void *left, const void *right)
{
    const struct rank *a = left, *b = right;
    if (a->tally.sent_bytes != b->tally.sent_bytes)
        return a->tally.sent_bytes > b->tally.sent_bytes ? -1 : 1;
    if (a->tally.requests != b->tally.requests)
        return a->tally.requests > b->tally.requests ? -1 : 1;
    return by_name(a, b);
}

/* Sums those of one name, and returns how many are left. */
static size_t merge(struct rank *ranks, size_t found)
{
    size_t kept = 0;
    qsort(ranks, found, sizeof *ranks, by_name);
    for (size_t i = 0; i < found; i++) {
        if (kept > 0 && by_name(&ranks[kept - 1], &ranks[i]) == 0)
            tally_add(&ranks[kept - 1].tally, &ranks[i].tally);
        else
            ranks[kept++] = ranks[i];
    }
    return kept;
}

size_t ranking_take(enum ranking ranking, struct rank *ranks, size_t limit)
{
    size_t used = copy_count, found = 0;
    struct rank *all = used > 0 ? malloc(used * SLOTS * sizeof *all) : NULL;
    if (!all)
        return 0;
    for (size_t i = 0; i < used; i++)
        found += gather(copies[i], ranking, all + found);
    found = merge(all, found);
    qsort(all, found, sizeof *all, rank_compare);
    found = found < limit ? found : limit;
    memcpy(ranks, all, found * sizeof *all);
    free(all);
    return found;
}
