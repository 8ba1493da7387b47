#include "proxy/client/outbox.h"

/* Enough for a write to be worth its system call, and little for a slow client to hold. */
enum {
    ENOUGH_BYTES = 64 * 1024
};

bool outbox_has_room(const struct outbox *outbox)
{
    return outbox->count + 3 <= OUTBOX_PARTS && outbox->body_bytes < ENOUGH_BYTES &&
           (outbox->body_bytes < BUDGET_COUNTED_MIN || !budget_is_tight());
}

bool outbox_is_empty(const struct outbox *outbox)
{
    return outbox->count == 0 && outbox->text.len == 0;
}

static void list_new_text(struct outbox *outbox)
{
    size_t length = outbox->text.len - outbox->text_listed;
    outbox->text_listed += length;
    if (length == 0)
        return;
    if (outbox->count > outbox->first && !outbox->parts[outbox->count - 1].blob)
        outbox->parts[outbox->count - 1].bytes.len += length;
    else
        outbox->parts[outbox->count++] = (struct piece){.bytes.len = length};
}

void outbox_add(struct outbox *outbox, struct piece piece)
{
    list_new_text(outbox);
    outbox->parts[outbox->count++] = piece;
    outbox->body_bytes += piece.bytes.len;
}

static void advance(struct outbox *outbox, size_t written)
{
    outbox->sent += written;
    for (; outbox->first < outbox->count; outbox->first++) {
        struct piece *part = &outbox->parts[outbox->first];
        size_t taken = written < part->bytes.len ? written : part->bytes.len;
        written -= taken;
        part->bytes.len -= taken;
        if (part->blob)
            part->bytes.ptr += taken;
        else
            outbox->text_sent += taken;
        if (part->bytes.len > 0)
            return;
        piece_release(part);
    }
    outbox->first = outbox->count = outbox->body_bytes = 0;
    outbox->text_listed = outbox->text_sent = 0;
    buf_clear(&outbox->text);
}

enum io_result outbox_flush(struct outbox *outbox, struct transport *transport)
{
    if (outbox->text.failed)
        return IO_FAILED;
    if (outbox_is_empty(outbox))
        return IO_DONE;
    list_new_text(outbox);
    struct iovec vector[OUTBOX_PARTS];
    size_t count = 0, text_at = outbox->text_sent, written;
    for (size_t i = outbox->first; i < outbox->count; i++) {
        const struct piece *part = &outbox->parts[i];
        const char *bytes = part->blob ? part->bytes.ptr : outbox->text.ptr + text_at;
        text_at += part->blob ? 0 : part->bytes.len;
        vector[count++] = (struct iovec){(void *)bytes, part->bytes.len};
    }
    enum io_result result = transport_write(transport, vector, count, &written);
    if (result != IO_DONE)
        return result;
    advance(outbox, written);
    return outbox->count == 0 ? IO_DONE : IO_BLOCKED;
}

void outbox_free(struct outbox *outbox)
{
    for (size_t i = outbox->first; i < outbox->count; i++)
        piece_release(&outbox->parts[i]);
    buf_free(&outbox->text);
}
