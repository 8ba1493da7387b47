#include "proxy/cache/fill/admission.h"

#include "base/clock.h"
#include "proxy/cache/objects/variants.h"
#include "proxy/http/likeness.h"
#include "proxy/http/secrets.h"
#include "proxy/http/stored_head.h"
#include "proxy/http/validator.h"
#include "proxy/http/vary.h"

/* Everything that is worked on here. */
struct admission_context {
    struct catalog *catalog;
    const struct query *query;
    const struct fetch_plan *plan;
    const struct fetched_head *head;
    struct admission admission;
    struct buf text;
};

/*
 * A registry's CDN may give an index an Age of weeks, and yet vouch for it now. Returns false for a
 * private index that no other client's reply could be shown to equal.
 */
static bool judge_for_registry(const struct query *query, const struct response *response,
                               struct entry_facts *facts)
{
    facts->freshness.born_ms = facts->received_ms;
    facts->flags |= query_gets_private(query, response) ? ENTRY_PRIVATE : 0;
    return !(facts->flags & ENTRY_PRIVATE) || query_is_for_file(query) ||
           likeness_names_version(response);
}

/* Judges a reply, or the merge of a 304 with a stored one, and fills in its facts. */
static enum unstored judge(const struct admission_context *context, const struct response *response,
                           struct entry_facts *facts)
{
    const struct fetched_head *head = context->head;
    const struct freshness_rule *rule = &context->query->ruling.freshness;
    uint32_t heuristic_max = (uint32_t)(context->catalog->config->cache.heuristic_max / 1000);
    facts->kind = ENTRY_OBJECT;
    facts->status = response->status == 206 ? 200 : response->status;
    facts->flags |= head->is_guarded ? ENTRY_GUARDED : 0;
    facts->received_ms = head->received_ms;
    facts->freshness = freshness_of(response, head->requested_ms, head->received_ms, heuristic_max);
    if (rule->is_registry && !judge_for_registry(context->query, response, facts))
        return context->query->has_credentials ? UNSTORED_AUTHORIZATION : UNSTORED_PRIVATE;
    struct freshness ruled = freshness_under_rule(facts->freshness, facts->status, rule);
    return response_storability(context->query->origin_request.request, response, &ruled, rule,
                                head->received_ms);
}

static struct entry *make_object(struct admission_context *context, struct key key,
                                 const struct entry_facts *facts, const struct response *response,
                                 struct piece body)
{
    struct buf *text = &context->text;
    buf_clear(text);
    stored_head_write(text, response, clock_cache_to_wall(facts->received_ms) / 1000);
    if (facts->flags & ENTRY_PRIVATE && !text->failed)
        secret_drop_fields(text);
    return text->failed ? NULL : entry_new(key, facts, buf_str(text), body);
}

static void retire(struct admission_context *context)
{
    catalog_retire(context->catalog, context->plan->stored);
    context->admission.invalidates = true;
}

/* A registry's protocol knows better than its servers, which may even vary a file by its token. */
static bool write_vary_names(struct admission_context *context, const struct response *response)
{
    buf_clear(&context->text);
    if (query_is_for_file(context->query))
        return true;
    return context->query->ruling.path.varies_by_accept
               ? vary_write_names_with(&context->text, &response->fields, STR("accept"))
               : vary_write_names(&context->text, &response->fields);
}

/* A stored variant's key was made from the old names, so a 304 must not change them. */
static bool keeps_vary(struct admission_context *context, const struct response *merged)
{
    const struct entry *variants = context->query->variants;
    return write_vary_names(context, merged) &&
           str_equal(buf_str(&context->text), variants ? variants_names(variants) : STR(""));
}

static void apply_304(struct admission_context *context, const struct response *merged)
{
    struct admission *admission = &context->admission;
    struct entry *stored = context->plan->stored;
    struct entry_facts facts = stored->facts;
    admission->unstored = judge(context, merged, &facts);
    if (context->head->response->is_doubtful)
        admission->unstored = UNSTORED_MALFORMED;
    if (admission->unstored == STORABLE && !keeps_vary(context, merged))
        admission->unstored = UNSTORED_VARY;
    admission->result.object = make_object(context, stored->key, &facts, merged, stored->body);
    if (admission->unstored == STORABLE && admission->result.object) {
        catalog_refresh(context->catalog, stored, admission->result.object, context->plan->changes);
        admission->invalidates =
            freshness_is_stricter(&facts.freshness, &stored->facts.freshness, facts.received_ms);
        admission->result.kind = FILL_CONFIRMED;
        admission->result.variants = entry_hold(context->query->variants);
    } else if (admission->unstored != UNSTORED_AUTHORIZATION) {
        retire(context);
    }
}

static void take_304(struct admission_context *context)
{
    const struct response *update = context->head->response;
    struct response stored, merged;
    struct problem problem;
    struct buf text = {0};
    bool is_confirmed =
        entry_parse_head(context->plan->stored, &stored) && validator_confirms(&stored, update);
    if (is_confirmed)
        stored_head_merge(&text, &stored, update,
                          clock_cache_to_wall(context->head->received_ms) / 1000);
    if (is_confirmed && !text.failed && response_parse(&merged, buf_str(&text), true, &problem))
        apply_304(context, &merged);
    else
        retire(context);
    buf_free(&text);
}

/*
 * Whether a 206 is for the cache. It must hold a whole slice, and if no other range than the
 * client's may be asked for, all of that.
 */
static bool is_useful_part(const struct admission_context *context, uint64_t length)
{
    struct span part = context->admission.span, wanted;
    struct str range = fields_get(&context->query->origin_request.request->fields, FIELD_RANGE);
    return slice_ceiling(part.start) < (part.end == length ? part.end : slice_floor(part.end)) &&
           (!context->plan->keeps_range || range_is_within(range, length, part, &wanted));
}

/* The URL's own key, or that of a variant, which is then listed. */
static bool choose_key(struct admission_context *context, struct key_space *space, struct key *key)
{
    const struct query *query = context->query;
    const struct fields *request = &query->origin_request.request->fields;
    struct buf *names = &context->text;
    *key = query->url;
    if (!write_vary_names(context, context->head->response) || names->failed)
        return false;
    if (names->len == 0)
        return true;
    struct entry *variants =
        catalog_list_variant(context->catalog, query->url, query->purge_stamp, buf_str(names),
                             request, query->variants, query->url_changes);
    context->admission.result.variants = variants;
    return variants && variants_key_for(variants, request, space, key);
}

static void make_new_object(struct admission_context *context, struct key key,
                            struct entry_facts *facts)
{
    struct fill_result *result = &context->admission.result;
    facts->version = random_number();
    facts->era = context->query->purge_stamp.era;
    result->object = make_object(context, key, facts, context->head->response, (struct piece){0});
    if (result->object)
        result->kind = FILL_FETCHED;
}

static void admit_new_object(struct admission_context *context, struct entry_facts *facts)
{
    struct admission *admission = &context->admission;
    bool is_whole = admission->span.start == 0 && admission->span.end == facts->length;
    facts->flags |= proof_resumable(context->query, facts, context->head->response);
    if (!is_whole && !(facts->flags & ENTRY_RESUMABLE)) {
        admission->unstored = UNSTORED_PARTIAL;
        return;
    }
    struct key_space space;
    struct key key;
    if (choose_key(context, &space, &key))
        make_new_object(context, key, facts);
    if (!admission->result.object)
        admission->unstored = UNSTORED_TOO_LARGE;
}

/* These bytes are known to be the stored object's, whatever else their head leaves out. */
static void admit_known_bytes(struct admission_context *context)
{
    struct admission *admission = &context->admission;
    if (admission->unstored != UNSTORED_NO_STORE && admission->unstored != UNSTORED_PRIVATE &&
        admission->unstored != UNSTORED_MALFORMED)
        admission->unstored = STORABLE;
    admission->is_known = true;
    admission->result.kind = FILL_FETCHED;
    admission->result.object = entry_hold(context->plan->stored);
    admission->result.variants = entry_hold(context->query->variants);
}

static bool has_content(const struct admission_context *context)
{
    return freshness_rule_applies(context->head->response->status);
}

/* A 404 or redirect from one mirror or repository, or for one client, says nothing of the others.
 */
static bool speaks_for_key(const struct admission_context *context)
{
    const struct query *query = context->query;
    return has_content(context) ||
           !(query->ruling.shared_key || query->ruling.path.is_shared || query->has_credentials);
}

/* A redirect may hold a signature. A registry's 404 or 401 may end with the next push or login. */
static bool has_lasting_status(const struct admission_context *context)
{
    const struct ruling *ruling = &context->query->ruling;
    if (ruling->path.registry != REGISTRY_NONE)
        return has_content(context);
    return speaks_for_key(context) &&
           !(ruling->follows_redirects && context->head->response->status / 100 == 3);
}

/* An error must not take the place of a reply that stale-if-error would have served. */
static bool is_excused_error(const struct admission_context *context)
{
    if (context->head->response->status < 500 || !context->plan->stored)
        return false;
    struct freshness freshness = query_freshness(context->query, context->plan->stored);
    return freshness_covers_error(&freshness, &context->query->directives,
                                  context->head->received_ms);
}

static bool supersedes_stored(const struct admission_context *context)
{
    int status = context->head->response->status;
    bool is_definite = (status < 400 && status != 304) || status == 404 || status == 410;
    if (context->query->ruling.freshness.is_registry) /* it is no longer public */
        is_definite |= status == 401 || status == 403;
    return context->plan->stored && context->admission.unstored != UNSTORED_AUTHORIZATION &&
           ((is_definite && speaks_for_key(context)) ||
            (status == 416 && context->plan->purpose == PLAN_RESUME));
}

/*
 * Such a part is relayed, so that the next ranges are not widened in vain. A whole that is too
 * large can still be shared, and is left to the slicer.
 */
static bool is_part_of_too_large(const struct admission_context *context, uint64_t length)
{
    return context->head->response->status == 206 && length != LENGTH_UNKNOWN &&
           query_is_too_large(context->query, context->catalog->config, length);
}

static void take_reply(struct admission_context *context, enum proof proof)
{
    struct admission *admission = &context->admission;
    const struct response *response = context->head->response;
    struct entry_facts facts = {0};
    admission->unstored = is_excused_error(context) || !has_lasting_status(context)
                              ? UNSTORED_STATUS
                              : judge(context, response, &facts);
    bool is_measured = range_of_reply(response, &admission->span, &facts.length);
    bool is_useful =
        is_measured && (response->status != 206 || is_useful_part(context, facts.length));
    if (proof == PROOF_GIVEN && is_useful) {
        admit_known_bytes(context);
        return;
    }
    if (proof == PROOF_NONE && supersedes_stored(context))
        retire(context);
    if (admission->unstored == STORABLE && is_measured &&
        is_part_of_too_large(context, facts.length))
        admission->unstored = UNSTORED_TOO_LARGE;
    if (admission->unstored == STORABLE && (!is_useful || proof != PROOF_NONE))
        admission->unstored = UNSTORED_PARTIAL;
    if (admission->unstored == STORABLE)
        admit_new_object(context, &facts);
    if (context->plan->purpose == PLAN_RESTART && !admission->result.object && is_measured &&
        facts.status == 200)
        make_new_object(context, context->query->url, &facts);
}

struct admission admission_of(struct catalog *catalog, const struct query *query,
                              const struct fetch_plan *plan, const struct fetched_head *head,
                              enum proof proof)
{
    struct admission_context context = {catalog, query, plan, head,
                                        .admission.result.kind = FILL_UNSHARED};
    if (plan->purpose == PLAN_VALIDATE && head->response->status == 304)
        take_304(&context);
    else
        take_reply(&context, proof);
    context.admission.result.is_personal = query_is_personal(query);
    buf_free(&context.text);
    return context.admission;
}
