#include "proxy/cluster/link/link.h"

#include <endian.h>
#include <sodium.h>

/* A greeting is the protocol's name and the nonce. A frame is a header, a payload and a tag. */
#define PROTOCOL "wisecache link 1"

enum {
    GREETING_SIZE = sizeof PROTOCOL - 1 + SECRET_NONCE_SIZE,
    HEADER_SIZE = 4, /* little-endian: the payload's length, and in the lowest byte the kind */
    TAG_SIZE = crypto_aead_chacha20poly1305_ABYTES,
    READ_SIZE = 16 * 1024,
};

void link_init(struct link *link, struct transport *transport, enum link_role role,
               const struct secret *secret)
{
    *link = (struct link){.transport = transport, .secret = secret, .role = role};
    randombytes_buf(link->nonce, sizeof link->nonce);
    buf_add(&link->out, STR(PROTOCOL));
    buf_add(&link->out, (struct str){(const char *)link->nonce, sizeof link->nonce});
    transport->pauses_when_unread = true;
}

void link_destroy(struct link *link)
{
    buf_free(&link->in);
    buf_free(&link->out);
    sodium_memzero(&link->keys, sizeof link->keys);
}

static const unsigned char *key_from(const struct link *link, bool is_own)
{
    return is_own == (link->role == LINK_CALLER) ? link->keys.from_caller : link->keys.from_callee;
}

/* Sending */

struct buf *link_begin_frame(struct link *link)
{
    link->frame_start = link->out.len;
    buf_add(&link->out, (struct str){(const char[HEADER_SIZE]){0}, HEADER_SIZE});
    return &link->out;
}

void link_end_frame(struct link *link, enum frame_kind kind)
{
    struct buf *out = &link->out;
    out->failed |= out->len - link->frame_start > HEADER_SIZE + FRAME_MAX;
    if (!buf_reserve(out, TAG_SIZE))
        return;
    unsigned char *header = (unsigned char *)out->ptr + link->frame_start;
    unsigned char *payload = header + HEADER_SIZE;
    size_t size = out->len - link->frame_start - HEADER_SIZE;
    uint32_t word = htole32((uint32_t)size << 8 | kind);
    uint64_t number = htole64(link->frames_sent++);
    memcpy(header, &word, HEADER_SIZE);
    crypto_aead_chacha20poly1305_encrypt(payload, NULL, payload, size, header, HEADER_SIZE, NULL,
                                         (const unsigned char *)&number, key_from(link, true));
    out->len += TAG_SIZE;
}

void link_send(struct link *link, enum frame_kind kind, struct str payload)
{
    buf_add(link_begin_frame(link), payload);
    link_end_frame(link, kind);
}

size_t link_backlog(const struct link *link)
{
    return link->out.len - link->out_sent;
}

enum progress link_flush(struct link *link)
{
    if (link->out.failed)
        return PROGRESS_FAILED;
    if (link_backlog(link) == 0)
        return PROGRESS_DONE;
    struct iovec part = {link->out.ptr + link->out_sent, link_backlog(link)};
    size_t count;
    if (transport_write(link->transport, &part, 1, &count) == IO_FAILED)
        return PROGRESS_FAILED;
    link->out_sent += count;
    if (link_backlog(link) > 0)
        return PROGRESS_WAITING;
    buf_clear(&link->out);
    link->out_sent = 0;
    return PROGRESS_DONE;
}

/* Receiving */

static const unsigned char *unused_input(const struct link *link)
{
    return (const unsigned char *)link->in.ptr + link->in_used;
}

static enum progress gather(struct link *link, size_t size)
{
    struct buf *in = &link->in;
    while (in->len - link->in_used < size) {
        if (!link->transport->readable)
            return PROGRESS_WAITING;
        buf_drop_front(in, link->in_used);
        link->in_used = 0;
        size_t count, room = size - in->len + READ_SIZE;
        if (!buf_reserve(in, room))
            return PROGRESS_FAILED;
        enum io_result result = transport_read(link->transport, in->ptr + in->len, room, &count);
        if (result != IO_DONE)
            return result == IO_BLOCKED ? PROGRESS_WAITING : PROGRESS_FAILED;
        in->len += count;
        link->bytes_read += count;
    }
    return PROGRESS_DONE;
}

static enum progress refuse_impostor(struct link *link)
{
    link->is_impostor = true;
    return PROGRESS_FAILED;
}

enum progress link_receive(struct link *link, struct frame *frame)
{
    enum progress progress = gather(link, HEADER_SIZE);
    if (progress != PROGRESS_DONE)
        return progress;
    uint32_t word;
    memcpy(&word, unused_input(link), HEADER_SIZE);
    size_t size = le32toh(word) >> 8;
    /* Whoever lacks the secret can't make this end set memory aside. */
    if (size > (link->state == LINK_READY ? FRAME_MAX : 0))
        return refuse_impostor(link);
    if ((progress = gather(link, HEADER_SIZE + size + TAG_SIZE)) != PROGRESS_DONE)
        return progress;

    struct blob *blob = blob_new(size);
    if (!blob)
        return PROGRESS_FAILED;
    const unsigned char *header = unused_input(link);
    uint64_t number = htole64(link->frames_received++);
    if (crypto_aead_chacha20poly1305_decrypt(
            (unsigned char *)blob->bytes, NULL, NULL, header + HEADER_SIZE, size + TAG_SIZE, header,
            HEADER_SIZE, (const unsigned char *)&number, key_from(link, false)) != 0) {
        blob_release(blob);
        return refuse_impostor(link);
    }
    link->in_used += HEADER_SIZE + size + TAG_SIZE;
    *frame = (struct frame){(enum frame_kind)header[0], {blob, {blob->bytes, size}}};
    return PROGRESS_DONE;
}

/* Greeting */

static enum progress read_greeting(struct link *link)
{
    enum progress progress = gather(link, STR(PROTOCOL).len);
    if (progress == PROGRESS_DONE && !str_starts_with(buf_str(&link->in), STR(PROTOCOL)))
        return refuse_impostor(link);
    if (progress != PROGRESS_DONE || (progress = gather(link, GREETING_SIZE)) != PROGRESS_DONE)
        return progress;
    const unsigned char *theirs = unused_input(link) + STR(PROTOCOL).len;
    link->in_used = GREETING_SIZE;
    if (link->role == LINK_CALLER) {
        link->keys = secret_link_keys(link->secret, link->nonce, theirs);
        link->state = LINK_READY; /* the callee's first frame will prove it, or fail */
        link_send(link, FRAME_PROOF, STR(""));
    } else {
        link->keys = secret_link_keys(link->secret, theirs, link->nonce);
        link->state = LINK_UNPROVEN;
    }
    return PROGRESS_DONE;
}

enum progress link_greet(struct link *link)
{
    enum progress progress = PROGRESS_DONE;
    if (link->state == LINK_GREETING && (progress = link_flush(link)) == PROGRESS_DONE)
        progress = read_greeting(link);
    struct frame proof;
    if (link->state == LINK_UNPROVEN && (progress = link_receive(link, &proof)) == PROGRESS_DONE) {
        piece_release(&proof.payload);
        link->state = LINK_READY;
    }
    return progress;
}

int link_events(const struct link *link)
{
    return WATCH_READ | (link_backlog(link) > 0 ? WATCH_WRITE : 0);
}

void link_wait(struct link *link)
{
    transport_want(link->transport, link_events(link));
}

void link_rest(struct link *link)
{
    if (link->in_used == link->in.len) {
        buf_free(&link->in);
        link->in_used = 0;
    }
    if (link->out.len == 0)
        buf_free(&link->out);
}
