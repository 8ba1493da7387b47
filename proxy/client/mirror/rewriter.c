#include "proxy/client/mirror/rewriter.h"

#define ZLIB_CONST
#include <zlib.h>

enum {
    STEP_BYTES = 32 * 1024,
    STEPS_PER_TURN = 8,
    GZIP_OR_ZLIB = MAX_WBITS + 32,
};

struct rewriter {
    struct scanner scanner;
    struct piece input; /* what is left of the exchange's latest piece */
    struct buf output;
    uint64_t taken, given;
    unsigned steps;
    bool has_ended;

    bool is_compressed;
    bool is_in_stream; /* the compressed data can't end here */
    bool has_more;     /* zlib may have output that needs no more input */
    z_stream stream;
    char inflated[STEP_BYTES];
};

struct rewriter *rewriter_new(enum link_syntax syntax, const char *const *names, bool is_compressed)
{
    struct rewriter *rewriter = calloc(1, sizeof *rewriter);
    if (!rewriter || (is_compressed && inflateInit2(&rewriter->stream, GZIP_OR_ZLIB) != Z_OK)) {
        free(rewriter);
        return NULL;
    }
    rewriter->scanner = (struct scanner){.syntax = syntax, .names = names};
    rewriter->is_compressed = is_compressed;
    return rewriter;
}

void rewriter_free(struct rewriter *rewriter)
{
    if (!rewriter)
        return;
    if (rewriter->is_compressed)
        inflateEnd(&rewriter->stream);
    piece_release(&rewriter->input);
    buf_free(&rewriter->scanner.link);
    buf_free(&rewriter->output);
    free(rewriter);
}

/* Takes a step's worth off the input. Returns false if that is damaged. */
static bool take_text(struct rewriter *rewriter, struct str *text)
{
    struct str *input = &rewriter->input.bytes, part = str_take(*input, STEP_BYTES);
    if (!rewriter->is_compressed) {
        *text = part;
        *input = str_skip(*input, part.len);
        return true;
    }
    z_stream *stream = &rewriter->stream;
    stream->next_in = (const Bytef *)part.ptr;
    stream->avail_in = (uInt)part.len;
    stream->next_out = (Bytef *)rewriter->inflated;
    stream->avail_out = STEP_BYTES;
    int result = inflate(stream, Z_NO_FLUSH);
    *text = (struct str){rewriter->inflated, STEP_BYTES - stream->avail_out};
    *input = str_skip(*input, part.len - stream->avail_in);
    rewriter->is_in_stream = result != Z_STREAM_END;
    rewriter->has_more = rewriter->is_in_stream && stream->avail_out == 0;
    if (result == Z_STREAM_END) /* another member may follow */
        result = inflateReset(stream);
    return result == Z_OK || result == Z_BUF_ERROR;
}

static void rewrite(struct rewriter *rewriter, const struct link_context *context, struct str text)
{
    struct buf *link = &rewriter->scanner.link;
    while (scanner_find_link(&rewriter->scanner, &text, &rewriter->output)) {
        link_write(&rewriter->output, context, buf_str(link));
        buf_clear(link);
    }
}

/* EXCHANGE_BODY means that it got on, with or without output. */
static enum exchange_step step(struct rewriter *rewriter, struct exchange *exchange,
                               const struct link_context *context)
{
    struct str text;
    if (rewriter->has_ended)
        return EXCHANGE_END;
    if (rewriter->input.bytes.len > 0 || rewriter->has_more) {
        if (!take_text(rewriter, &text))
            return EXCHANGE_FAILED;
        rewrite(rewriter, context, text);
        return EXCHANGE_BODY;
    }
    piece_release(&rewriter->input);
    enum exchange_step next = exchange_next(exchange, &rewriter->input);
    rewriter->taken += rewriter->input.bytes.len;
    if (next != EXCHANGE_END)
        return next;
    rewriter->has_ended = true;
    buf_add(&rewriter->output, buf_str(&rewriter->scanner.link));
    return rewriter->is_in_stream ? EXCHANGE_FAILED : EXCHANGE_BODY;
}

enum exchange_step rewriter_next(struct rewriter *rewriter, struct exchange *exchange,
                                 const struct link_context *context, struct task *consumer,
                                 struct piece *piece)
{
    struct buf *output = &rewriter->output;
    buf_clear(output);
    while (output->len == 0 && !output->failed) {
        if (++rewriter->steps % STEPS_PER_TURN == 0) {
            task_post(consumer);
            return EXCHANGE_WAIT;
        }
        enum exchange_step next = step(rewriter, exchange, context);
        if (next != EXCHANGE_BODY)
            return next;
    }
    rewriter->given += output->len;
    return !output->failed && piece_copy(piece, buf_str(output)) ? EXCHANGE_BODY : EXCHANGE_FAILED;
}

uint64_t rewriter_growth(const struct rewriter *rewriter)
{
    return rewriter->given > rewriter->taken ? rewriter->given - rewriter->taken : 0;
}
