/*
 * llhttp counts off the chunks of a chunked body. Extensions and trailers are checked and dropped
 * here instead of being shown to it: it sets no limit on them, and version 8 both refuses valid
 * ones (a second extension) and lets bad ones through (bare LF, folded lines, Content-Length).
 */
#include "proxy/http/body.h"

#include <ctype.h>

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

static int on_chunk_header(llhttp_t *parser)
{
    struct body_decoder *decoder = parser->data;
    decoder->left = parser->content_length;
    enter(decoder, decoder->left > 0 ? BODY_IN_CONTENT : BODY_IN_TRAILER_NAME);
    return decoder->left <= INT64_MAX ? 0 : -1;
}

static bool feed(struct body_decoder *decoder, struct str text)
{
    return llhttp_execute(&decoder->parser, text.ptr, text.len) == HPE_OK;
}

void body_decoder_init(struct body_decoder *decoder, struct framing framing)
{
    static const llhttp_settings_t settings = {.on_chunk_header = on_chunk_header};

    *decoder = (struct body_decoder){.framing = framing, .state = BODY_ENDED};
    if (framing.kind == FRAMING_CHUNKED) {
        llhttp_init(&decoder->parser, HTTP_REQUEST, &settings);
        decoder->parser.data = decoder;
        bool primed = feed(decoder, STR("PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"));
        enter(decoder, primed ? BODY_IN_SIZE : BODY_BROKEN);
    } else if (framing.kind != FRAMING_NONE) {
        decoder->left = framing.kind == FRAMING_LENGTH ? framing.length : UINT64_MAX;
        enter(decoder, decoder->left > 0 ? BODY_IN_CONTENT : BODY_ENDED);
    }
}

static struct str take(struct str *input, size_t count)
{
    struct str taken = str_take(*input, count);
    *input = (struct str){input->ptr + taken.len, input->len - taken.len};
    return taken;
}

static bool read_content(struct body_decoder *decoder, struct str *input, struct str *data)
{
    bool is_chunked = decoder->framing.kind == FRAMING_CHUNKED;
    *data = take(input, decoder->left < input->len ? (size_t)decoder->left : input->len);
    decoder->left -= data->len;
    if (decoder->left == 0)
        enter(decoder, is_chunked ? BODY_AFTER_CHUNK : BODY_ENDED);
    return !is_chunked || feed(decoder, *data);
}

/* Counts a byte outside the content, and lets CR and LF through only as a pair. */
static bool admit(struct body_decoder *decoder, char c, size_t limit)
{
    bool wants_lf = decoder->after_cr;
    decoder->after_cr = c == '\r';
    if (++decoder->framing_bytes > limit)
        return false;
    return wants_lf ? c == '\n' : c == '\r' || syntax_is_text_byte(c);
}

static bool read_size(struct body_decoder *decoder, char c)
{
    if (isxdigit((unsigned char)c))
        return feed(decoder, (struct str){&c, 1});
    decoder->state = c == ';' ? BODY_IN_EXTENSIONS : BODY_AFTER_SIZE;
    bool has_digits = decoder->framing_bytes > 1;
    return has_digits && (c == ';' || c == '\r' || syntax_is_blank(c));
}

/* Some servers pad the size with blanks. */
static bool read_after_size(struct body_decoder *decoder, char c)
{
    if (c == ';')
        decoder->state = BODY_IN_EXTENSIONS;
    return c == ';' || c == '\r' || syntax_is_blank(c);
}

static bool read_size_line(struct body_decoder *decoder, char c)
{
    if (!admit(decoder, c, CHUNK_LINE_MAX))
        return false;
    switch (decoder->state) {
    case BODY_IN_SIZE:
        return read_size(decoder, c);
    case BODY_IN_QUOTES:
        if (c == '"' || c == '\\')
            decoder->state = c == '"' ? BODY_IN_EXTENSIONS : BODY_IN_ESCAPE;
        return c != '\r';
    case BODY_IN_ESCAPE:
        decoder->state = BODY_IN_QUOTES;
        return c != '\r';
    case BODY_IN_EXTENSIONS:
        if (c == '"')
            decoder->state = BODY_IN_QUOTES;
        return c != '\n' || feed(decoder, STR("\r\n"));
    default:
        return c == '\n' ? feed(decoder, STR("\r\n")) : read_after_size(decoder, c);
    }
}

static bool read_chunk_end(struct body_decoder *decoder, char c)
{
    if (!admit(decoder, c, 2) || (c != '\r' && c != '\n'))
        return false;
    if (c == '\r')
        return true;
    enter(decoder, BODY_IN_SIZE);
    return feed(decoder, STR("\r\n"));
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
    if (!admit(decoder, c, TRAILERS_MAX))
        return false;
    switch (c) {
    case '\r':
        return decoder->name_length == 0;
    case '\n':
        decoder->state = BODY_ENDED;
        return true;
    case ':':
        decoder->state = BODY_IN_TRAILER_VALUE;
        return is_allowed_trailer(decoder);
    default:
        if (decoder->name_length < sizeof decoder->name)
            decoder->name[decoder->name_length++] = c;
        return syntax_is_token_byte(c);
    }
}

static bool read_trailer_value(struct body_decoder *decoder, char c)
{
    if (c == '\n') {
        decoder->state = BODY_IN_TRAILER_NAME;
        decoder->name_length = 0;
    }
    return admit(decoder, c, TRAILERS_MAX);
}

static bool step(struct body_decoder *decoder, struct str *input, struct str *data)
{
    if (decoder->state == BODY_IN_CONTENT)
        return read_content(decoder, input, data);
    char c = *take(input, 1).ptr;
    switch (decoder->state) {
    case BODY_AFTER_CHUNK:
        return read_chunk_end(decoder, c);
    case BODY_IN_TRAILER_NAME:
        return read_trailer_name(decoder, c);
    case BODY_IN_TRAILER_VALUE:
        return read_trailer_value(decoder, c);
    default:
        return read_size_line(decoder, c);
    }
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
    return decoder->state == BODY_ENDED || decoder->framing.kind == FRAMING_UNTIL_CLOSE;
}
