#include "proxy/http/response_repair.h"

#include "proxy/http/field_repair.h"
#include "proxy/http/syntax.h"

static const field_set framing_fields = FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(TRANSFER_ENCODING);

static const field_set caching_fields =
    FIELD_BIT(AGE) | FIELD_BIT(CACHE_CONTROL) | FIELD_BIT(CONNECTION) |
    FIELD_BIT(CONTENT_ENCODING) | FIELD_BIT(CONTENT_RANGE) | FIELD_BIT(DATE) | FIELD_BIT(ETAG) |
    FIELD_BIT(EXPIRES) | FIELD_BIT(LAST_MODIFIED) | FIELD_BIT(PRAGMA) | FIELD_BIT(SET_COOKIE) |
    FIELD_BIT(VARY);

static struct str cut_digits(struct str *rest)
{
    size_t length = 0;
    while (length < rest->len && syntax_is_digit(rest->ptr[length]))
        length++;
    struct str digits = str_take(*rest, length);
    *rest = str_skip(*rest, length);
    return digits;
}

/* Any version from 1.1 on reads as 1.1, and all else as 1.0. */
static bool is_http11(struct str version)
{
    uint64_t major, minor;
    if (!syntax_skip_prefix(&version, STR("HTTP/")) || !str_to_number(cut_digits(&version), &major))
        return false;
    return major > 1 || (major == 1 && syntax_skip_prefix(&version, STR(".")) &&
                         str_to_number(cut_digits(&version), &minor) && minor > 0);
}

/* Browsers take a missing status for 200. RFC 9110 section 15 makes an invalid one a 5xx. */
static void repair_status_line(struct response *response, struct str line)
{
    struct str version = syntax_cut_word(&line);
    line = str_trim(line);
    struct str code = cut_digits(&line);
    uint64_t status;
    bool is_valid = str_to_number(code, &status) && status >= 100 && status <= 999;
    response->is_http10 = !is_http11(version);
    response->status = is_valid ? (int)status : code.len == 0 ? 200 : 500;
    response->reason = is_valid && syntax_is_text(line) ? str_trim(line) : STR("");
    response->is_doubtful = !is_valid || syntax_skip_prefix(&version, STR("ICY"));
}

static void read_status_line(struct response *response, struct str *head, repair_set *repairs)
{
    size_t before = head->len;
    struct str line = syntax_cut_line(head);
    if (before - head->len != line.len + STR("\r\n").len)
        *repairs |= REPAIR_BIT(LINE_END);
    if (status_line_parse(response, line))
        return;
    *repairs |= REPAIR_BIT(FIRST_LINE);
    repair_status_line(response, line);
}

static bool is_compression(struct str coding)
{
    syntax_skip_prefix(&coding, STR("x-"));
    return str_equal_nocase(coding, STR("gzip")) || str_equal_nocase(coding, STR("deflate")) ||
           str_equal_nocase(coding, STR("compress"));
}

/* The last coding decides (RFC 9112 section 6.3). Words such as "identity" name no coding. */
static enum framing_kind framing_of_codings(const struct fields *fields, struct str *compression)
{
    enum framing_kind kind = FRAMING_NONE;
    struct field_cursor cursor = fields_members(fields, FIELD_TRANSFER_ENCODING);
    for (struct str member; field_cursor_next(&cursor, &member);) {
        struct str coding = syntax_leading_token(member);
        if (str_equal_nocase(coding, STR("chunked"))) {
            kind = FRAMING_CHUNKED;
        } else if (is_compression(coding)) {
            kind = FRAMING_UNTIL_CLOSE;
            *compression = coding;
        }
    }
    return kind;
}

static void drop_framing_field(struct response *response, enum field_id id, repair_set *repairs)
{
    if (!fields_have(&response->fields, field_set_of(id)))
        return;
    fields_remove(&response->fields, id);
    *repairs |= id == FIELD_CONTENT_LENGTH ? REPAIR_BIT(LENGTH) : REPAIR_BIT(CODING);
    response->is_doubtful = true;
}

/*
 * curl takes the number from "+5", "5;" and "5 bytes", and need not wait for a close that may never
 * come. In "1e6" or "1 024" the digits at the front are not the length.
 */
static bool read_loose_length(struct str *value, uint64_t *length)
{
    struct str rest = *value;
    syntax_skip_prefix(&rest, STR("+"));
    *value = cut_digits(&rest);
    rest = str_trim(rest);
    return str_to_number(*value, length) &&
           (rest.len == 0 || rest.ptr[0] == ';' || str_equal_nocase(rest, STR("bytes")));
}

/* Returns false if lengths disagree, and no coding overrides them. */
static bool repair_framing(struct response *response, struct str *compression, repair_set *repairs)
{
    struct fields *fields = &response->fields;
    struct framing *framing = &response->framing;
    enum framing_kind coded = framing_of_codings(fields, compression);
    if (coded == FRAMING_NONE && !fields_merge_lengths(fields, repairs))
        return false;
    if (!framing_of(framing, fields, response->is_http10) && !response_claims_a_body(response))
        return true;
    *framing = (struct framing){.kind = coded};
    struct str given = fields_get(fields, FIELD_CONTENT_LENGTH), digits = given;
    uint64_t length;
    if (coded == FRAMING_NONE && read_loose_length(&digits, &length))
        *framing = (struct framing){FRAMING_LENGTH, length};
    drop_framing_field(response, FIELD_TRANSFER_ENCODING, repairs);
    bool keeps_length = framing->kind == FRAMING_LENGTH && !response_claims_a_body(response);
    if (keeps_length && digits.len == given.len)
        return true;
    drop_framing_field(response, FIELD_CONTENT_LENGTH, repairs);
    return !keeps_length || fields_add(fields, STR("Content-Length"), digits);
}

/* It is not undone here, so the client must be told of it (RFC 9112 section 6.1). */
static void pass_on_compression(struct response *response, struct str compression)
{
    struct fields *fields = &response->fields;
    if (compression.len > 0 && response->framing.kind != FRAMING_NONE &&
        fields_add(fields, STR("Transfer-Encoding"), compression))
        fields->items[fields->count - 1].hop_by_hop = false;
}

bool response_repair(struct response *response, struct buf *head, bool answers_head,
                     repair_set *repairs, struct problem *problem)
{
    struct str rest = buf_str(head);
    response->is_doubtful = false;
    read_status_line(response, &rest, repairs);
    struct field_repairs lines;
    if (!fields_repair(&response->fields, head->ptr + (head->len - rest.len), rest.len, &lines))
        return response_refuse(problem, "it has too many header fields");
    *repairs |= lines.made;
    if ((lines.reshaped & framing_fields) || (lines.damaged & (framing_fields | caching_fields)))
        response->is_doubtful = true;
    struct str compression = STR("");
    if (!repair_framing(response, &compression, repairs))
        return response_refuse(problem, "its Content-Length fields disagree");
    if (!response_finish(response, answers_head, problem))
        return false;
    pass_on_compression(response, compression);
    return true;
}
