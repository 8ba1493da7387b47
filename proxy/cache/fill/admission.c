#include "proxy/cache/fill/admission.h"

#include "base/clock.h"
#include "proxy/cache/objects/variants.h"
#include "proxy/http/stored_head.h"
#include "proxy/http/validator.h"
#include "proxy/http/vary.h"

/* Everything that is worked on here. */
struct hearing {
    struct catalog *catalog;
    const struct query *query;
    const struct order *order;
    const struct fetched_head *head;
    struct admission result;
    struct buf text;
};

/* Judges a reply, or the merge of a 304 with a stored one, and fills in its facts. */
static enum unstored judge(const struct hearing *hearing, const struct response *response,
                           struct entry_facts *facts)
{
    const struct fetched_head *head = hearing->head;
    const struct freshness_rule *rule = &hearing->query->ruling.freshness;
    uint32_t heuristic_max = (uint32_t)(hearing->catalog->config->cache.heuristic_max / 1000);
    facts->kind = ENTRY_OBJECT;
    facts->status = response->status == 206 ? 200 : response->status;
    facts->flags |= head->is_guarded ? ENTRY_GUARDED : 0;
    facts->received_ms = head->received_ms;
    facts->freshness = freshness_of(response, head->requested_ms, head->received_ms, heuristic_max);
    struct freshness ruled = freshness_under_rule(facts->freshness, facts->status, rule);
    return response_storability(hearing->query->errand.request, response, &ruled, rule,
                                head->received_ms);
}

static struct entry *make_object(struct hearing *hearing, struct key key,
                                 const struct entry_facts *facts, const struct response *response,
                                 struct piece body)
{
    struct buf *text = &hearing->text;
    buf_clear(text);
    stored_head_write(text, response, clock_cache_to_wall(facts->received_ms) / 1000);
    return text->failed ? NULL : entry_new(key, facts, buf_str(text), body);
}

static void retire(struct hearing *hearing)
{
    catalog_retire(hearing->catalog, hearing->order->stored);
    hearing->result.overturns = true;
}

/* A stored variant's key was made from the old names, so a 304 must not change them. */
static bool keeps_vary(struct hearing *hearing, const struct response *merged)
{
    const struct entry *variants = hearing->query->variants;
    buf_clear(&hearing->text);
    return vary_write_names(&hearing->text, &merged->fields) &&
           str_equal(buf_str(&hearing->text), variants ? variants_names(variants) : STR(""));
}

static void apply_304(struct hearing *hearing, const struct response *merged)
{
    struct admission *result = &hearing->result;
    struct entry *stored = hearing->order->stored;
    struct entry_facts facts = stored->facts;
    result->unstored = judge(hearing, merged, &facts);
    if (hearing->head->response->is_doubtful)
        result->unstored = UNSTORED_MALFORMED;
    if (result->unstored == STORABLE && !keeps_vary(hearing, merged))
        result->unstored = UNSTORED_VARY;
    result->verdict.object = make_object(hearing, stored->key, &facts, merged, stored->body);
    if (result->unstored == STORABLE && result->verdict.object) {
        catalog_refresh(hearing->catalog, stored, result->verdict.object, hearing->order->changes);
        result->overturns =
            freshness_is_stricter(&facts.freshness, &stored->facts.freshness, facts.received_ms);
        result->verdict.kind = VERDICT_CONFIRMED;
        result->verdict.variants = entry_hold(hearing->query->variants);
    } else if (result->unstored != UNSTORED_AUTHORIZATION) {
        retire(hearing);
    }
}

static void hear_304(struct hearing *hearing)
{
    const struct response *update = hearing->head->response;
    struct response stored, merged;
    struct problem problem;
    struct buf text = {0};
    bool is_confirmed =
        entry_parse_head(hearing->order->stored, &stored) && validator_confirms(&stored, update);
    if (is_confirmed)
        stored_head_merge(&text, &stored, update,
                          clock_cache_to_wall(hearing->head->received_ms) / 1000);
    if (is_confirmed && !text.failed && response_parse(&merged, buf_str(&text), true, &problem))
        apply_304(hearing, &merged);
    else
        retire(hearing);
    buf_free(&text);
}

/*
 * Whether a 206 is for the cache. It must hold a whole slice, and if no other range than the
 * client's may be asked for, all of that.
 */
static bool is_useful_part(const struct hearing *hearing, uint64_t length)
{
    struct span part = hearing->result.span, wanted;
    struct str range = fields_get(&hearing->query->errand.request->fields, FIELD_RANGE);
    return slice_ceiling(part.start) < (part.end == length ? part.end : slice_floor(part.end)) &&
           (!hearing->order->keeps_range || range_is_within(range, length, part, &wanted));
}

/* The URL's own key, or that of a variant, which is then listed. */
static bool choose_key(struct hearing *hearing, struct key_space *space, struct key *key)
{
    const struct query *query = hearing->query;
    const struct fields *request = &query->errand.request->fields;
    struct buf *names = &hearing->text;
    *key = query->url;
    if (!vary_write_names(names, &hearing->head->response->fields) || names->failed)
        return false;
    if (names->len == 0)
        return true;
    struct entry *variants =
        catalog_list_variant(hearing->catalog, query->url, query->permit, buf_str(names), request,
                             query->variants, query->url_changes);
    hearing->result.verdict.variants = variants;
    return variants && variants_key_for(variants, request, space, key);
}

static void make_new_object(struct hearing *hearing, struct key key, struct entry_facts *facts)
{
    struct verdict *verdict = &hearing->result.verdict;
    facts->version = random_number();
    facts->era = hearing->query->permit.era;
    verdict->object = make_object(hearing, key, facts, hearing->head->response, (struct piece){0});
    if (verdict->object)
        verdict->kind = VERDICT_FETCHED;
}

static void admit_new_object(struct hearing *hearing, struct entry_facts *facts)
{
    struct admission *result = &hearing->result;
    bool is_whole = result->span.start == 0 && result->span.end == facts->length;
    facts->flags |= proof_resumable(hearing->query, facts, hearing->head->response);
    if (!is_whole && !(facts->flags & ENTRY_RESUMABLE)) {
        result->unstored = UNSTORED_PARTIAL;
        return;
    }
    struct key_space space;
    struct key key;
    if (choose_key(hearing, &space, &key))
        make_new_object(hearing, key, facts);
    if (!result->verdict.object)
        result->unstored = UNSTORED_TOO_LARGE;
}

/* These bytes are known to be the stored object's, whatever else their head leaves out. */
static void admit_known_bytes(struct hearing *hearing)
{
    struct admission *result = &hearing->result;
    if (result->unstored != UNSTORED_NO_STORE && result->unstored != UNSTORED_PRIVATE &&
        result->unstored != UNSTORED_MALFORMED)
        result->unstored = STORABLE;
    result->is_known = true;
    result->verdict.kind = VERDICT_FETCHED;
    result->verdict.object = entry_hold(hearing->order->stored);
    result->verdict.variants = entry_hold(hearing->query->variants);
}

/* One mirror's 404 or redirect says nothing of the others that share its key. */
static bool speaks_for_key(const struct hearing *hearing)
{
    int status = hearing->head->response->status;
    return !hearing->query->ruling.shared_key || status == 200 || status == 206;
}

/* An error must not take the place of a reply that stale-if-error would have served. */
static bool is_excused_error(const struct hearing *hearing)
{
    if (hearing->head->response->status < 500 || !hearing->order->stored)
        return false;
    struct freshness freshness = query_freshness(hearing->query, hearing->order->stored);
    return freshness_covers_error(&freshness, &hearing->query->directives,
                                  hearing->head->received_ms);
}

static bool supersedes_stored(const struct hearing *hearing)
{
    int status = hearing->head->response->status;
    bool is_definite = (status < 400 && status != 304) || status == 404 || status == 410;
    return hearing->order->stored && hearing->result.unstored != UNSTORED_AUTHORIZATION &&
           ((is_definite && speaks_for_key(hearing)) ||
            (status == 416 && hearing->order->purpose == ORDER_RESUME));
}

static void hear_reply(struct hearing *hearing, enum proof proof)
{
    struct admission *result = &hearing->result;
    const struct response *response = hearing->head->response;
    struct entry_facts facts = {0};
    result->unstored = is_excused_error(hearing) || !speaks_for_key(hearing)
                           ? UNSTORED_STATUS
                           : judge(hearing, response, &facts);
    bool is_measured = range_of_reply(response, &result->span, &facts.length);
    bool is_useful =
        is_measured && (response->status != 206 || is_useful_part(hearing, facts.length));
    if (proof == PROOF_GIVEN && is_useful) {
        admit_known_bytes(hearing);
        return;
    }
    if (proof == PROOF_NONE && supersedes_stored(hearing))
        retire(hearing);
    if (result->unstored == STORABLE && (!is_useful || proof != PROOF_NONE))
        result->unstored = UNSTORED_PARTIAL;
    if (result->unstored == STORABLE)
        admit_new_object(hearing, &facts);
    if (hearing->order->purpose == ORDER_RESTART && !result->verdict.object && is_measured &&
        facts.status == 200)
        make_new_object(hearing, hearing->query->url, &facts);
}

struct admission admission_of(struct catalog *catalog, const struct query *query,
                              const struct order *order, const struct fetched_head *head,
                              enum proof proof)
{
    struct hearing hearing = {catalog, query, order, head, .result.verdict.kind = VERDICT_UNSHARED};
    if (order->purpose == ORDER_VALIDATE && head->response->status == 304)
        hear_304(&hearing);
    else
        hear_reply(&hearing, proof);
    hearing.result.verdict.is_personal = query_is_personal(query);
    buf_free(&hearing.text);
    return hearing.result;
}
