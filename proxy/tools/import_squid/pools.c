/* Delay pools. A request is in the first one whose delay_access allows it, and hits are in none. */
#include <inttypes.h>

#include "proxy/config/text.h"
#include "proxy/rules/rule.h"
#include "proxy/tools/import_squid/import.h"

enum {
    RATE_MIN = 1024
};

#define UNLIMITED UINT64_MAX
#define RATE_MAX ((uint64_t)1 << 36)

/* Takes a pool's number from `rest`. Returns NULL, and says why, if there is no such pool. */
static struct delay_pool *take_pool(struct import *import, struct squid_directive *directive,
                                    struct str *rest)
{
    uint64_t number;
    if (str_to_number(source_word(rest), &number) && number >= 1 && number <= IMPORT_POOLS_MAX)
        return &import->pools[number - 1];
    note(directive, "not translated: a pool has a number from 1 to %d", IMPORT_POOLS_MAX);
    return NULL;
}

static unsigned list_of(const struct import *import, const struct delay_pool *pool)
{
    return LIST_POOLS + (unsigned)(pool - import->pools);
}

void pools_add_class(struct import *import, struct squid_directive *directive)
{
    struct str rest = directive->arguments;
    struct delay_pool *pool = take_pool(import, directive, &rest);
    if (pool)
        pool->class = source_word(&rest);
}

void pools_add_access(struct import *import, struct squid_directive *directive)
{
    struct str rest = directive->arguments;
    struct delay_pool *pool = take_pool(import, directive, &rest);
    if (pool && !access_add_line(import, directive, list_of(import, pool), rest))
        note(directive, "it is not understood, or is past a limit");
}

/* `none`, or RATE/BURST, where -1 is no limit. */
static bool read_rate(struct str bucket, uint64_t *rate)
{
    struct str text = str_cut(&bucket, '/');
    *rate = UNLIMITED;
    return text_is_among(text, "none -1") || (str_to_number(text, rate) && *rate <= RATE_MAX);
}

/* Whom each of a class's buckets is for: all, a network, an individual, a user or a tag. */
static struct str buckets_of(const struct delay_pool *pool)
{
    static const char *const buckets[] = {"a", "ai", "ani", "aniu", "t"};
    uint64_t class;
    return str_to_number(pool->class, &class) && class >= 1 && class <= COUNT_OF(buckets)
               ? str_of(buckets[class - 1])
               : STR("");
}

static void add_bucket(struct delay_pool *pool, char whom, uint64_t rate)
{
    if (whom == 'n' || whom == 't') {
        note(pool->parameters, "a rate for each network or tag has no counterpart");
        return;
    }
    if (whom == 'u')
        note(pool->parameters, "each user's rate is now each address's");
    if (rate < RATE_MIN)
        note(pool->parameters, "the lowest rate is %d", RATE_MIN);
    uint64_t *kept = whom == 'a' ? &pool->group_rate : &pool->rate;
    if (*kept == 0 || rate < *kept)
        *kept = rate < RATE_MIN ? RATE_MIN : rate;
}

/* It needs the class. */
void pools_add_parameters(struct import *import, struct squid_directive *directive)
{
    struct str rest = directive->arguments;
    struct delay_pool *pool = take_pool(import, directive, &rest);
    if (!pool)
        return;
    *pool = (struct delay_pool){pool->class, .parameters = directive};
    struct str buckets = buckets_of(pool);
    bool is_understood = buckets.len > 0;
    for (size_t i = 0; is_understood && i < buckets.len; i++) {
        uint64_t rate;
        is_understood = read_rate(source_word(&rest), &rate);
        if (is_understood && rate != UNLIMITED)
            add_bucket(pool, buckets.ptr[i], rate);
    }
    if (!is_understood)
        note(directive, "it does not fit the pool's delay_class");
}

/* Returns whether there was anything to write. */
static bool write_limit(struct import *import, const struct delay_pool *pool, const struct box *box)
{
    struct buf keys = {0}, *out = &import->limits;
    enum keys_result result = keys_write(&keys, import, box, &import->everything);
    bool fits = result <= KEYS_WIDER && import->limit_count < RULES_MAX;
    if (fits) {
        buf_printf(out, "\n[limit pool-%u-%zu]\n", (unsigned)(pool - import->pools) + 1,
                   ++import->limit_count);
        buf_add(out, buf_str(&keys));
        if (pool->rate > 0)
            buf_printf(out, "rate = %" PRIu64 "B\n", pool->rate);
        if (pool->group_rate > 0)
            buf_printf(out, "group_rate = %" PRIu64 "B\n", pool->group_rate);
        buf_add(out, STR("exempt_hits = yes\n"));
    }
    if (result != KEYS_MOOT && (!fits || result != KEYS_EXACT))
        note(pool->parameters, "a part of the pool can't be expressed");
    out->failed |= keys.failed;
    buf_free(&keys);
    return fits;
}

static void write_limits(struct import *import, const struct delay_pool *pool,
                         const struct region *members)
{
    size_t count = 0;
    for (size_t i = members->count; i-- > 0;)
        count += write_limit(import, pool, &members->boxes[i]);
    if (members->failed)
        note(pool->parameters, "the pool would need too many limits, so some requests escape it");
    if (count > 1)
        note(pool->parameters, "translated into %zu limits, each with these rates to itself",
             count);
}

void pools_settle(struct import *import)
{
    struct region taken = {0};
    for (const struct delay_pool *pool = import->pools; pool < import->pools + IMPORT_POOLS_MAX;
         pool++) {
        struct region members = access_allowed(import, list_of(import, pool), CAUTIOUS);
        for (size_t i = 0; i < taken.count; i++)
            region_subtract(&members, &taken.boxes[i]);
        for (size_t i = 0; i < members.count; i++)
            region_add(&taken, members.boxes[i]);
        if (pool->rate > 0 || pool->group_rate > 0)
            write_limits(import, pool, &members);
        region_free(&members);
    }
    region_free(&taken);
}
