/*
 * Chunks are not left to llhttp: it sets no limit on extensions and trailers, and version 8 both
 * refuses valid ones (a second extension) and lets bad ones through (bare LF, Content-Length).
 */
#include "proxy/http/body.h"

#include "proxy/http/syntax.h"

const char *framing_of(struct framing *framing, const struct fields *fields, bool is_http10)
{
    *framing = (struct framing){.kind = FRAMING_NONE};
    if (fields_have(fields, FIELD_BIT(TRANSFER_ENCODING))) {
        if (fields_have(fields, FIELD_BIT(CONTENT_LENGTH)))
            return "it has both Transfer-Encoding and Content-Length";
        if (is_http10)
            return "HTTP/1.0 does not allow Transfer-Encoding";
        if (fields_count(fields, FIELD_TRANSFER_ENCODING) > 1 ||
            !str_equal_nocase(fields_get(fields, FIELD_TRANSFER_ENCODING), STR("chunked")))
            return "its Transfer-Encoding is not a single \"chunked\"";
        framing->kind = FRAMING_CHUNKED;
    } else if (fields_have(fields, FIELD_BIT(CONTENT_LENGTH))) {
        if (fields_count(fields, FIELD_CONTENT_LENGTH) > 1 ||
            !str_to_number(fields_get(fields, FIELD_CONTENT_LENGTH), &framing->length))
            return "its Content-Length is not a single number";
        framing->kind = FRAMING_LENGTH;
    }
    return NULL;
}

static void enter(struct body_decoder *decoder, enum body_state state)
{
    decoder->state = state;
    decoder->framing_bytes = 0;
}

void body_decoder_init(struct body_decoder *decoder, struct framing framing)
{
    *decoder = (struct body_decoder){.framing = framing, .state = BODY_ENDED};
    if (framing.kind == FRAMING_CHUNKED) {
        enter(decoder, BODY_IN_SIZE);
    } else if (framing.kind != FRAMING_NONE) {
        decoder->left = framing.kind == FRAMING_LENGTH ? framing.length : UINT64_MAX;
        enter(decoder, decoder->left > 0 ? BODY_IN_CONTENT : BODY_ENDED);
    }
}

void body_decoder_init_lenient(struct body_decoder *decoder, struct framing framing)
{
    body_decoder_init(decoder, framing);
    decoder->is_lenient = true;
}

/* Notes a breach of the grammar that leaves the content clear, and says whether to go on. */
static bool tolerate(struct body_decoder *decoder)
{
    decoder->has_lapsed = true;
    return decoder->is_lenient;
}

static struct str take(struct str *input, size_t count)
{
    struct str taken = str_take(*input, count);
    *input = (struct str){input->ptr + taken.len, input->len - taken.len};
    return taken;
}

static struct str read_content(struct body_decoder *decoder, struct str *input)
{
    struct str data = take(input, decoder->left < input->len ? (size_t)decoder->left : input->len);
    decoder->left -= data.len;
    if (decoder->left == 0)
        enter(decoder, decoder->framing.kind == FRAMING_CHUNKED ? BODY_AFTER_CHUNK : BODY_ENDED);
    return data;
}

/* Counts a byte outside the content, and expects CR and LF only as a pair. */
static bool admit(struct body_decoder *decoder, char c, size_t limit)
{
    bool wants_lf = decoder->after_cr;
    decoder->after_cr = c == '\r';
    if (++decoder->framing_bytes > (decoder->is_lenient ? LENIENT_FRAMING_MAX : limit))
        return false;
    return (wants_lf ? c == '\n' : c == '\r' || syntax_is_text_byte(c)) || tolerate(decoder);
}

/* Some servers pad the size with blanks. A size such as 0x1f must not pass for the last chunk. */
static bool read_after_size(struct body_decoder *decoder, char c)
{
    bool may_be_prefix = decoder->state == BODY_IN_SIZE && decoder->left == 0;
    decoder->state = c == ';' ? BODY_IN_EXTENSIONS : BODY_AFTER_SIZE;
    return c == ';' || c == '\r' || syntax_is_blank(c) || (!may_be_prefix && tolerate(decoder));
}

static bool read_size_digit(struct body_decoder *decoder, int digit)
{
    if (decoder->left > INT64_MAX / 16)
        return false;
    decoder->left = decoder->left * 16 + (uint64_t)digit;
    return true;
}

static bool read_extensions(struct body_decoder *decoder, char c)
{
    if (decoder->state == BODY_IN_EXTENSIONS) {
        decoder->state = c == '"' ? BODY_IN_QUOTES : BODY_IN_EXTENSIONS;
        return true;
    }
    if (decoder->state == BODY_IN_ESCAPE)
        decoder->state = BODY_IN_QUOTES;
    else if (c == '"' || c == '\\')
        decoder->state = c == '"' ? BODY_IN_EXTENSIONS : BODY_IN_ESCAPE;
    return c != '\r' || tolerate(decoder);
}

static bool read_size_line(struct body_decoder *decoder, char c)
{
    if (!admit(decoder, c, CHUNK_LINE_MAX))
        return false;
    if (decoder->state == BODY_IN_SIZE && syntax_hex_value(c) >= 0)
        return read_size_digit(decoder, syntax_hex_value(c));
    if (decoder->framing_bytes == 1)
        return false; /* it has no digit */
    if (c == '\n') {
        enter(decoder, decoder->left > 0 ? BODY_IN_CONTENT : BODY_IN_TRAILER_NAME);
        return true;
    }
    bool has_extensions = decoder->state != BODY_IN_SIZE && decoder->state != BODY_AFTER_SIZE;
    return has_extensions ? read_extensions(decoder, c) : read_after_size(decoder, c);
}

static bool read_chunk_end(struct body_decoder *decoder, char c)
{
    if (!admit(decoder, c, 2))
        return false;
    if (c == '\n')
        enter(decoder, BODY_IN_SIZE);
    return c == '\r' || c == '\n';
}

static bool is_allowed_trailer(const struct body_decoder *decoder)
{
    const field_set forbidden =
        FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(TRANSFER_ENCODING) | FIELD_BIT(HOST);
    struct str name = {decoder->name, decoder->name_length};
    return name.len > 0 && !field_set_has(forbidden, field_identify(name));
}

static bool read_trailer_name(struct body_decoder *decoder, char c)
{
    if (c == '\r')
        return decoder->name_length == 0 || tolerate(decoder);
    if (c == ':') {
        decoder->state = BODY_IN_TRAILER_VALUE;
        return is_allowed_trailer(decoder) || tolerate(decoder);
    }
    if (decoder->name_length < sizeof decoder->name)
        decoder->name[decoder->name_length++] = c;
    return syntax_is_token_byte(c) || tolerate(decoder);
}

static bool read_trailers(struct body_decoder *decoder, char c)
{
    if (!admit(decoder, c, TRAILERS_MAX))
        return false;
    if (c != '\n')
        return decoder->state == BODY_IN_TRAILER_VALUE || read_trailer_name(decoder, c);
    bool is_empty = decoder->state == BODY_IN_TRAILER_NAME && decoder->name_length == 0;
    decoder->state = is_empty ? BODY_ENDED : BODY_IN_TRAILER_NAME;
    decoder->name_length = 0;
    return true;
}

static bool is_in_trailers(const struct body_decoder *decoder)
{
    return decoder->state == BODY_IN_TRAILER_NAME || decoder->state == BODY_IN_TRAILER_VALUE;
}

static bool step(struct body_decoder *decoder, struct str *input, struct str *data)
{
    if (decoder->state == BODY_IN_CONTENT) {
        *data = read_content(decoder, input);
        return true;
    }
    char c = *take(input, 1).ptr;
    if (decoder->state == BODY_AFTER_CHUNK)
        return read_chunk_end(decoder, c);
    return is_in_trailers(decoder) ? read_trailers(decoder, c) : read_size_line(decoder, c);
}

enum body_result body_decode(struct body_decoder *decoder, struct str *input, struct str *data)
{
    *data = STR("");
    while (decoder->state != BODY_ENDED && decoder->state != BODY_BROKEN) {
        if (input->len == 0 || data->len > 0)
            return BODY_MORE;
        if (!step(decoder, input, data))
            decoder->state = BODY_BROKEN;
    }
    return decoder->state == BODY_ENDED ? BODY_END : BODY_MALFORMED;
}

bool body_is_complete(const struct body_decoder *decoder)
{
    return decoder->state == BODY_ENDED || decoder->framing.kind == FRAMING_UNTIL_CLOSE ||
           (decoder->is_lenient && is_in_trailers(decoder));
}

bool body_needed_repair(const struct body_decoder *decoder)
{
    return decoder->has_lapsed || is_in_trailers(decoder);
}
