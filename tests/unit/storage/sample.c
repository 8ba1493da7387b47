#include "tests/unit/storage/sample.h"

#include <stdio.h>
#include <string.h>

/* SplitMix64 */
uint64_t random_next(uint64_t *state)
{
    uint64_t value = *state += 0x9E3779B97F4A7C15;
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9;
    value = (value ^ value >> 27) * 0x94D049BB133111EB;
    return value ^ value >> 31;
}

uint64_t random_below(uint64_t *state, uint64_t limit)
{
    return random_next(state) % limit;
}

struct sample sample_small(unsigned key)
{
    return (struct sample){.key = key, .version = 1, .head_size = 400, .body_size = 6000};
}

struct store_bytes sample_key(unsigned key, struct sample_key *space)
{
    int size = snprintf(space->text, sizeof space->text, "http://example.test/%u", key);
    return (struct store_bytes){space->text, (size_t)size};
}

static struct store_bytes generate(uint64_t seed, size_t size)
{
    uint64_t *words = malloc(size + sizeof *words);
    if (!words)
        abort();
    seed = random_next(&seed);
    for (size_t i = 0; i * sizeof *words < size; i++)
        words[i] = random_next(&seed);
    return (struct store_bytes){words, size};
}

static struct store_record record_new(struct sample sample, struct sample_key *space)
{
    uint64_t seed = (uint64_t)sample.key << 40 | (uint64_t)sample.version << 20;
    return (struct store_record){
        .key = sample_key(sample.key, space),
        .tag = sample.version,
        .head = generate(seed + 1 + sample.head_version, sample.head_size),
        .body = generate(seed, sample.body_size),
    };
}

static void record_free(const struct store_record *record)
{
    free((void *)record->head.data);
    free((void *)record->body.data);
}

enum store_put_result sample_put(struct store *store, struct sample sample,
                                 enum store_urgency urgency)
{
    struct sample_key space;
    struct store_record record = record_new(sample, &space);
    enum store_put_result result = store_put(store, &record, urgency);
    record_free(&record);
    return result;
}

enum store_put_result sample_put_kept(struct store *store, struct sample sample,
                                      struct store_bytes parent, bool is_pinned)
{
    struct sample_key space;
    struct store_record record = record_new(sample, &space);
    record.parent = parent;
    record.is_pinned = is_pinned;
    enum store_put_result result = store_put(store, &record, STORE_ANYWAY);
    record_free(&record);
    return result;
}

void sample_update(struct store *store, struct sample sample)
{
    struct sample_key space;
    sample.body_size = 0;
    struct store_record record = record_new(sample, &space);
    store_update_head(store, &record);
    record_free(&record);
}

bool sample_remove(struct store *store, unsigned key)
{
    struct sample_key space;
    return store_remove(store, sample_key(key, &space));
}

bool sample_is_indexed(struct store *store, unsigned key)
{
    struct sample_key space;
    return store_contains(store, sample_key(key, &space));
}

static bool bytes_are_equal(struct store_bytes a, struct store_bytes b)
{
    return a.size == b.size && memcmp(a.data, b.data, a.size) == 0;
}

bool sample_matches(struct sample sample, const struct store_record *record)
{
    if (record->tag != sample.version)
        return false;
    struct sample_key space;
    struct store_record expected = record_new(sample, &space);
    bool matches = bytes_are_equal(expected.key, record->key) &&
                   bytes_are_equal(expected.head, record->head) &&
                   bytes_are_equal(expected.body, record->body);
    record_free(&expected);
    return matches;
}
