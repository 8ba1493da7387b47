/* Where a message's body ends, and a decoder that strips its framing. */
#pragma once

#include "proxy/http/fields.h"

enum framing_kind {
    FRAMING_NONE,
    FRAMING_LENGTH, /* a Content-Length, which may be 0 */
    FRAMING_CHUNKED,
    FRAMING_UNTIL_CLOSE, /* replies only */
};

struct framing {
    enum framing_kind kind;
    uint64_t length;
};

/*
 * Reads Content-Length and Transfer-Encoding; with neither, the kind is FRAMING_NONE. Returns NULL,
 * or why two parsers might disagree on where the body ends.
 */
const char *framing_of(struct framing *framing, const struct fields *fields, bool is_http10);

enum {
    CHUNK_LINE_MAX = 4 * 1024, /* a chunk's size with its extensions */
    TRAILERS_MAX = 16 * 1024,
    LENIENT_FRAMING_MAX = 300 * 1024, /* in place of both */
};

enum body_state {
    BODY_IN_SIZE,
    BODY_AFTER_SIZE,
    BODY_IN_EXTENSIONS,
    BODY_IN_QUOTES, /* within an extension */
    BODY_IN_ESCAPE,
    BODY_IN_CONTENT,
    BODY_AFTER_CHUNK,
    BODY_IN_TRAILER_NAME,
    BODY_IN_TRAILER_VALUE,
    BODY_ENDED,
    BODY_BROKEN,
};

/* Holds no memory of its own. Its members are private. */
struct body_decoder {
    struct framing framing;
    enum body_state state;
    uint64_t left;        /* of the body, or of the chunk */
    size_t framing_bytes; /* of this size line, or of all the trailers */
    bool after_cr, is_lenient, has_lapsed;
    uint8_t name_length;
    char name[30]; /* the start of a trailer's name: longer than any that is forbidden */
};

enum body_result {
    BODY_MORE,
    BODY_END,
    BODY_MALFORMED,
};

void body_decoder_init(struct body_decoder *decoder, struct framing framing);

/*
 * For replies. It also takes bare LFs, junk after a chunk's size, any trailers, and a close after
 * the last chunk, but never a chunk whose content is not as long as its size says.
 */
void body_decoder_init_lenient(struct body_decoder *decoder, struct framing framing);

/*
 * Consumes from the front of `*input`, never past the body's end, and points `*data` at the next
 * run of content within what it consumed. That may be empty, and may come with BODY_END. After
 * BODY_MORE, call again while input is left. Trailers are checked and dropped.
 */
enum body_result body_decode(struct body_decoder *decoder, struct str *input, struct str *data);

/* Whether the body is whole if the connection closes now. */
bool body_is_complete(const struct body_decoder *decoder);

/* Whether a complete body would have been refused by a strict decoder. */
bool body_needed_repair(const struct body_decoder *decoder);
