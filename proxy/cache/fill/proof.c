#include "proxy/cache/fill/proof.h"

#include "proxy/cache/objects/slice_sums.h"
#include "proxy/http/validator.h"

bool proof_has_same_coding(const struct response *a, const struct response *b)
{
    return str_equal_nocase(fields_get(&a->fields, FIELD_CONTENT_ENCODING),
                            fields_get(&b->fields, FIELD_CONTENT_ENCODING));
}

/* A 206 may leave its validator out if If-Range has vouched for it. A 200 has to show it. */
static bool has_same_validator(const struct query *query, const struct fetch_plan *plan,
                               const struct response *stored, const struct response *response)
{
    if (!validator_exists(response))
        return response->status == 206 && fetch_plan_if_range(plan, query, stored).len > 0;
    struct str strong = validator_strong(stored);
    return strong.len > 0 && str_equal(strong, validator_strong(response));
}

enum proof proof_of(const struct query *query, const struct fetch_plan *plan,
                    const struct response *response)
{
    struct response stored;
    struct span part;
    uint64_t length;
    if (!range_of_reply(response, &part, &length)) /* a client's several ranges tell nothing */
        return plan->keeps_range ? PROOF_POSSIBLE : PROOF_NONE;
    if ((response->status != 200 && response->status != 206) ||
        length != plan->stored->facts.length || !entry_parse_head(plan->stored, &stored))
        return PROOF_NONE;
    if (slice_sums_are_kept(plan->stored) || has_same_validator(query, plan, &stored, response))
        return PROOF_GIVEN;
    bool is_vouched_for =
        query->ruling.freshness.immutable || validator_dates_agree(&stored, response);
    return response->status == 206 && is_vouched_for && proof_has_same_coding(&stored, response)
               ? PROOF_POSSIBLE
               : PROOF_NONE;
}

/* One that is to be verified must come whole. The slicer then makes it resumable. */
unsigned proof_resumable(const struct query *query, const struct entry_facts *facts,
                         const struct response *response)
{
    if (facts->status != 200 || facts->length <= SLICE_SIZE || facts->length == LENGTH_UNKNOWN ||
        query_has_digest(query))
        return 0;
    return query->ruling.freshness.immutable || validator_strong(response).len > 0 ||
                   validator_has_strong_date(response)
               ? ENTRY_RESUMABLE
               : 0;
}
