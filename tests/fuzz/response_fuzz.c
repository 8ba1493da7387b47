/*
 * The input is what an origin sends on one connection. For the checks of caching, its parts after a
 * first and a second NUL also serve as a 304's head and a request's head.
 */
#include "proxy/http/date.h"
#include "proxy/http/response_reader.h"
#include "proxy/http/storable.h"
#include "proxy/http/stored_head.h"
#include "proxy/http/validator.h"
#include "proxy/http/vary.h"
#include "tests/fuzz/require.h"

static const int64_t now = 784111777, now_ms = 784111777000;
static const uint32_t heuristic_max = 86400;

static bool parse(struct response *response, struct str head)
{
    struct problem problem;
    if (!response_parse(response, head, false, &problem)) {
        REQUIRE(problem.status == 502);
        return false;
    }
    REQUIRE(response->status >= 100 && response->status <= 999 && !has_control(response->reason));
    require_fields_match_lines(&response->fields, head);
    return true;
}

static struct freshness freshness_now(const struct response *response)
{
    return freshness_of(response, now_ms, now_ms, heuristic_max);
}

static void check_date(struct str text)
{
    int64_t seconds, again;
    if (!date_parse(text, &seconds) || seconds < 0 || seconds > UINT32_MAX)
        return;
    struct buf written = {0};
    date_write(&written, seconds);
    REQUIRE(date_parse(buf_str(&written), &again) && again == seconds);
    buf_free(&written);
}

static void check_reuse(const struct freshness *freshness, const struct request *request)
{
    struct cache_control asked;
    cache_control_of_request(&asked, &request->fields);
    REQUIRE(freshness->born_ms <= now_ms && freshness->lifetime <= SECONDS_MAX);
    REQUIRE((freshness->flags & FRESHNESS_EXPLICIT) || freshness->lifetime <= heuristic_max);
    REQUIRE(!freshness_is_stricter(freshness, freshness, now_ms));

    enum reuse reuse = freshness_judge(freshness, &asked, now_ms);
    if (reuse == REUSE_FRESH)
        REQUIRE(freshness_age(freshness, now_ms) < freshness->lifetime);
    if (asked.no_cache || (freshness->flags & FRESHNESS_NO_CACHE))
        REQUIRE(reuse >= REUSE_EXPIRED);
    if (reuse >= REUSE_EXPIRED)
        REQUIRE(freshness_judge(freshness, &asked, now_ms + 1000) >= REUSE_EXPIRED);
    if (freshness_covers_error(freshness, &asked, now_ms))
        REQUIRE(freshness_covers_outage(freshness, &asked, now_ms, 0));
}

static size_t count_bytes(struct str text, char c)
{
    size_t count = 0;
    for (size_t i = 0; i < text.len; i++)
        count += text.ptr[i] == c;
    return count;
}

static void check_vary(const struct response *response, const struct response *stored,
                       const struct request *request)
{
    struct buf names = {0}, kept = {0}, selector = {0};
    REQUIRE(vary_write_names(&names, &response->fields) && names.len <= VARY_TEXT_MAX);
    REQUIRE(vary_write_names(&kept, &stored->fields) && str_equal(buf_str(&names), buf_str(&kept)));
    vary_write_selector(&selector, buf_str(&names), &request->fields);
    REQUIRE(count_bytes(buf_str(&selector), '\n') ==
            count_bytes(buf_str(&names), ',') + (names.len > 0));
    buf_free(&names);
    buf_free(&kept);
    buf_free(&selector);
}

/* The stored validators, sent back as conditions, must find the stored reply current. */
static void check_validators(const struct response *stored, const struct request *request)
{
    struct buf text = {0};
    struct response other;
    stored_head_write_not_modified(&text, stored);
    REQUIRE(parse(&other, buf_str(&text)) && validator_confirms(stored, &other));
    buf_clear(&text);

    struct str strong = validator_strong(stored);
    status_line_write(&text, 200, STR(""));
    validator_write_conditions(&text, stored);
    field_write(&text, STR("If-Range"), strong);
    REQUIRE(parse(&other, buf_str(&text)));
    REQUIRE(validator_allows_range(&other.fields, stored) == (strong.len > 0));
    if (stored->status == 200 && strong.len > 0 && !str_contains(strong, ','))
        REQUIRE(validator_not_modified(&other.fields, stored));
    if (validator_not_modified(&request->fields, stored))
        REQUIRE(
            fields_have(&request->fields, FIELD_BIT(IF_NONE_MATCH) | FIELD_BIT(IF_MODIFIED_SINCE)));
    buf_free(&text);
}

static void check_merge(const struct response *stored, struct str update_head)
{
    struct response update, merged;
    if (!parse(&update, update_head) || stored->fields.count + update.fields.count >= FIELDS_MAX)
        return;
    struct buf text = {0};
    stored_head_merge(&text, stored, &update, now);
    REQUIRE(parse(&merged, buf_str(&text)) && merged.status == stored->status);
    REQUIRE(!fields_have(&merged.fields, FIELD_BIT(SET_COOKIE) | FIELD_BIT(CONTENT_LENGTH)));
    REQUIRE(fields_have(&merged.fields, FIELD_BIT(DATE)));
    REQUIRE(
        str_equal(fields_get(&merged.fields, FIELD_ETAG), fields_get(&stored->fields, FIELD_ETAG)));
    buf_free(&text);
}

/* What is stored must parse again, mean the same, and hold nothing of one exchange. */
static void check_stored(const struct response *response, struct str update_head,
                         const struct request *request)
{
    struct buf text = {0};
    struct response stored;
    stored_head_write(&text, response, now);
    REQUIRE(parse(&stored, buf_str(&text)));
    REQUIRE(!fields_have(&stored.fields,
                         FIELD_BIT(SET_COOKIE) | FIELD_BIT(AGE) | FIELD_BIT(CONTENT_LENGTH)));
    for (size_t i = 0; i < stored.fields.count; i++)
        REQUIRE(!stored.fields.items[i].hop_by_hop);
    struct freshness before = freshness_now(response), after = freshness_now(&stored);
    REQUIRE(before.lifetime == after.lifetime && before.flags == after.flags);
    check_vary(response, &stored, request);
    check_validators(&stored, request);
    check_merge(&stored, update_head);
    buf_free(&text);
}

static void check_caching(const struct response *response, struct str input)
{
    str_cut(&input, '\0');
    struct str update_head = str_cut(&input, '\0');
    for (size_t i = 0; i < response->fields.count; i++)
        check_date(response->fields.items[i].value);

    struct problem problem;
    struct request *request = request_from_text(input, &problem);
    if (!request)
        request = request_from_text(STR("GET http://a/ HTTP/1.0\r\n\r\n"), &problem);
    struct freshness freshness = freshness_now(response);
    check_reuse(&freshness, request);
    if (response_storability(request, response, &freshness, &(struct freshness_rule){0}, now_ms) ==
        STORABLE) {
        REQUIRE(!response->is_doubtful);
        check_stored(response, update_head, request);
    }
    request_release(request);
}

/* A reply as it was read, and as the proxy would send it on. */
struct reading {
    struct response_reader reader;
    enum response_step step;
    size_t used;
    struct buf heads, content;
};

static void write_head(struct buf *out, const struct response *response)
{
    bool is_unsized =
        response->framing.kind == FRAMING_CHUNKED || response->framing.kind == FRAMING_UNTIL_CLOSE;
    status_line_write(out, response->status, response->reason);
    fields_write(out, &response->fields, 0);
    buf_add(out, is_unsized ? STR("Transfer-Encoding: chunked\r\n\r\n") : STR("\r\n"));
}

/* The bytes arrive in pieces of up to `most`, whose sizes follow from the bytes themselves. */
static void read_reply(struct reading *out, struct str text, bool answers_head, size_t most)
{
    *out = (struct reading){.step = RESPONSE_MORE};
    response_reader_init(&out->reader, answers_head);
    struct str input = STR(""), data;
    struct problem problem;
    while (out->step != RESPONSE_END && out->step != RESPONSE_FAILED) {
        struct str rest = str_skip(text, out->used);
        if (out->step == RESPONSE_MORE && rest.len > 0)
            input = str_take(rest, most - (unsigned char)rest.ptr[0] % most);
        size_t offered = input.len;
        out->step = response_read(&out->reader, &input, rest.len == 0, &data, &problem);
        out->used += offered - input.len;
        REQUIRE(out->step != RESPONSE_MORE || (input.len == 0 && rest.len > 0));
        REQUIRE(out->step != RESPONSE_FAILED || problem.status == 502);
        if (out->step == RESPONSE_HEAD)
            write_head(&out->heads, &out->reader.response);
        if (out->step == RESPONSE_BODY) {
            REQUIRE(data.len > 0 && data.ptr >= rest.ptr && data.ptr + data.len <= input.ptr);
            buf_add(&out->content, data);
        }
    }
}

static void free_reading(struct reading *reading)
{
    response_reader_free(&reading->reader);
    buf_free(&reading->heads);
    buf_free(&reading->content);
}

static void require_same_message(const struct reading *a, const struct reading *b)
{
    REQUIRE(a->step == b->step && str_equal(buf_str(&a->heads), buf_str(&b->heads)));
    REQUIRE(str_equal(buf_str(&a->content), buf_str(&b->content)));
}

static void check_split(const struct reading *whole, struct str text, bool answers_head)
{
    struct reading split;
    read_reply(&split, text, answers_head, 1 + text.len % 13);
    require_same_message(whole, &split);
    REQUIRE(whole->step == RESPONSE_FAILED || whole->used == split.used);
    /* Bytes after the end can only count against a reply if they have arrived by then. */
    if (whole->step == RESPONSE_END && whole->used == text.len) {
        const struct response_reader *a = &whole->reader, *b = &split.reader;
        REQUIRE(a->repairs == b->repairs);
        REQUIRE(response_reader_is_sure(a) == response_reader_is_sure(b));
        REQUIRE(response_reader_keeps_alive(a) == response_reader_keeps_alive(b));
    }
    free_reading(&split);
}

static void check_rewritten(const struct reading *first, bool answers_head)
{
    struct framing framing = first->reader.response.framing;
    struct buf text = {0};
    buf_add(&text, buf_str(&first->heads));
    if (framing.kind == FRAMING_NONE || framing.kind == FRAMING_LENGTH) {
        REQUIRE(first->content.len == framing.length);
        buf_add(&text, buf_str(&first->content));
    } else {
        buf_printf(&text, "%zx\r\n", first->content.len);
        buf_add(&text, buf_str(&first->content));
        buf_add(&text, first->content.len > 0 ? STR("\r\n0\r\n\r\n") : STR("\r\n"));
    }
    struct reading again;
    read_reply(&again, buf_str(&text), answers_head, SIZE_MAX);
    require_same_message(first, &again);
    if (fields_have(&again.reader.response.fields, FIELD_BIT(TRANSFER_ENCODING)) &&
        again.reader.repairs == REPAIR_BIT(CODING)) {
        REQUIRE(first->reader.response.is_doubtful); /* its compression was passed on */
    } else {
        REQUIRE(again.reader.repairs == 0 && response_reader_is_sure(&again.reader));
        /* The final head as it was sent: beyond FIELDS_MAX, the reader overwrites its copy. */
        struct str head =
            str_skip(buf_str(&first->heads), first->heads.len - again.reader.head.len);
        require_fields_match_lines(&again.reader.response.fields, head);
    }
    free_reading(&again);
    buf_free(&text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    /* At this size, a rewritten head is still within the limits. */
    struct str input = str_take((struct str){(const char *)data, size}, 2 * RESPONSE_FIELDS_MAX);
    bool answers_head = size % 8 == 0;
    struct reading whole;
    read_reply(&whole, input, answers_head, SIZE_MAX);
    check_split(&whole, input, answers_head);
    if (whole.step == RESPONSE_END) {
        check_rewritten(&whole, answers_head);
        check_caching(&whole.reader.response, input);
    }
    free_reading(&whole);
    return 0;
}
