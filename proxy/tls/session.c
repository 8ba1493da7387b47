/*
 * OpenSSL does no I/O here. Left to itself, it makes a system call for each record that it writes,
 * and one more to learn that there is nothing to read.
 */
#include "proxy/tls/session.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <unistd.h>

#include "base/budget.h"
#include "base/buf.h"

enum {
    RECORD_SIZE = SSL3_RT_MAX_PLAIN_LENGTH,
    BATCH_SIZE =
        8 * RECORD_SIZE, /* goes out in one call, and is the most that a slow client holds */
    UNSENT_MAX = 2 * BATCH_SIZE, /* beyond it, a client is provoking alerts that it does not read */
};

struct tls_session {
    SSL *ssl;
    struct transport *transport;

    struct buf received; /* before the session began */
    bool has_seen_end;   /* of the socket's input */
    enum io_result end;  /* IO_DONE until a read has met the end */

    struct buf unsent; /* records, of which `sent` bytes have gone */
    size_t sent;
    size_t counted; /* in the budget */
    size_t sealed;  /* bytes of a blocked write that are in those records, and not yet reported */
    bool is_finishing, is_broken;
};

/* Between OpenSSL and the socket */

static int give_input(BIO *bio, char *bytes, int size)
{
    struct tls_session *session = BIO_get_data(bio);
    struct transport *transport = session->transport;
    BIO_clear_retry_flags(bio);
    if (session->received.len > 0) {
        struct str part = str_place(&bytes, str_take(buf_str(&session->received), (size_t)size));
        buf_drop_front(&session->received, part.len);
        if (session->received.len == 0)
            buf_free(&session->received);
        return (int)part.len;
    }
    bool was_readable = transport->readable;
    ssize_t count = was_readable ? recv(transport->fd, bytes, (size_t)size, 0) : -1;
    transport->readable = count == size; /* a short read has emptied the socket */
    session->has_seen_end |= count == 0;
    if (count < 0 && (!was_readable || errno == EAGAIN || errno == EINTR))
        BIO_set_retry_read(bio);
    return (int)count;
}

static int take_output(BIO *bio, const char *bytes, int size)
{
    struct tls_session *session = BIO_get_data(bio);
    buf_add(&session->unsent, (struct str){bytes, (size_t)size});
    session->is_broken |= session->unsent.failed || session->unsent.len > UNSENT_MAX;
    return session->is_broken ? -1 : size;
}

static long control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

static BIO_METHOD *bio_method;

static void define_bio_method(void)
{
    bio_method = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "wisecache");
    if (bio_method) {
        BIO_meth_set_read(bio_method, give_input);
        BIO_meth_set_write(bio_method, take_output);
        BIO_meth_set_ctrl(bio_method, control);
    }
}

/* Keeps the buffer's memory, for the next batch. */
static enum io_result send_records(struct tls_session *session)
{
    struct transport *transport = session->transport;
    struct str rest = str_skip(buf_str(&session->unsent), session->sent);
    if (rest.len > 0 && !session->is_broken) {
        ssize_t count = send(transport->fd, rest.ptr, rest.len, transport_send_flags(transport));
        session->is_broken = count < 0 && errno != EAGAIN && errno != EINTR;
        session->sent += count > 0 ? (size_t)count : 0;
        transport->has_moved |= count > 0;
    }
    transport->has_unsent = session->sent < session->unsent.len && !session->is_broken;
    if (session->is_broken || transport->has_unsent)
        return session->is_broken ? IO_FAILED : IO_BLOCKED;
    buf_clear(&session->unsent);
    session->sent = 0;
    return IO_DONE;
}

static void flush(struct transport *transport)
{
    struct tls_session *session = transport->session;
    if (send_records(session) != IO_DONE)
        return;
    buf_free(&session->unsent);
    if (session->is_finishing)
        shutdown(transport->fd, SHUT_WR);
}

/* Reading */

/* Many clients close without close_notify. No harm comes of it, as every request is framed. */
static enum io_result judge_failure(struct tls_session *session)
{
    int error = SSL_get_error(session->ssl, 0);
    if (error == SSL_ERROR_WANT_READ)
        return IO_BLOCKED;
    return error == SSL_ERROR_ZERO_RETURN || session->has_seen_end ? IO_CLOSED : IO_FAILED;
}

static bool may_have_input(const struct tls_session *session)
{
    return session->transport->readable || session->received.len > 0 ||
           SSL_has_pending(session->ssl);
}

static enum io_result read_tls(struct transport *transport, char *bytes, size_t size, size_t *count)
{
    struct tls_session *session = transport->session;
    enum io_result result = session->end;
    ERR_clear_error();
    while (result == IO_DONE && *count < size && may_have_input(session)) {
        size_t more;
        if (SSL_read_ex(session->ssl, bytes + *count, size - *count, &more))
            *count += more;
        else if ((result = judge_failure(session)) != IO_BLOCKED)
            session->end = result;
    }
    if (session->unsent.len > 0 && !transport->has_unsent)
        flush(transport);
    if (*count == 0)
        return result == IO_DONE ? IO_BLOCKED : result;
    transport->readable |= *count == size || session->end != IO_DONE;
    return IO_DONE;
}

/* Writing */

struct plaintext {
    const struct iovec *part;
    size_t offset; /* in that part */
    size_t left;   /* in all of them */
};

/* Takes bytes of one part. Some must be left. */
static struct str take_run(struct plaintext *text, size_t most)
{
    while (text->offset >= text->part->iov_len)
        text->offset -= text->part++->iov_len;
    struct str part = {text->part->iov_base, text->part->iov_len};
    struct str run = str_take(str_skip(part, text->offset), most);
    text->offset += run.len;
    text->left -= run.len;
    return run;
}

/* Short parts share a record, since copying them costs less than sealing each by itself. */
static struct str take_records(struct plaintext *text, size_t most, char joined[RECORD_SIZE])
{
    struct str run = take_run(text, most);
    if (run.len >= RECORD_SIZE || run.len == most)
        return run;
    size_t size = most < RECORD_SIZE ? most : RECORD_SIZE;
    char *end = joined;
    str_place(&end, run);
    while (end < joined + size)
        str_place(&end, take_run(text, (size_t)(joined + size - end)));
    return (struct str){joined, size};
}

/* Returns how many bytes it has made into records. */
static size_t seal_batch(struct tls_session *session, struct plaintext *text)
{
    char joined[RECORD_SIZE];
    size_t most = budget_share(RECORD_SIZE, BATCH_SIZE, BUDGET_MOST);
    size_t size = text->left < most ? text->left : most, written;
    buf_reserve(&session->unsent,
                size + (size / RECORD_SIZE + 2) * SSL3_RT_SEND_MAX_ENCRYPTED_OVERHEAD);
    for (size_t left = size; left > 0 && !session->is_broken; left -= written) {
        struct str bytes = take_records(text, left, joined);
        session->is_broken = !SSL_write_ex(session->ssl, bytes.ptr, bytes.len, &written);
    }
    return size;
}

/* Bytes count as written once their records have left, so that no caller closes too early. */
static enum io_result write_tls(struct transport *transport, const struct iovec *parts,
                                size_t part_count, size_t *count)
{
    struct tls_session *session = transport->session;
    struct plaintext text = {.part = parts, .offset = session->sealed};
    for (size_t i = 0; i < part_count; i++)
        text.left += parts[i].iov_len;
    text.left -= session->sealed;

    enum io_result result;
    while ((result = send_records(session)) == IO_DONE) {
        *count += session->sealed;
        session->sealed = 0;
        if (text.left == 0) {
            buf_free(&session->unsent);
            break;
        }
        session->sealed = seal_batch(session, &text);
    }
    budget_track(BUDGET_TLS, &session->counted, session->unsent.capacity);
    return result == IO_BLOCKED && *count > 0 ? IO_DONE : result;
}

/* Beginning and ending */

static void say_goodbye(struct tls_session *session)
{
    if (SSL_is_init_finished(session->ssl) && session->end != IO_FAILED &&
        !(SSL_get_shutdown(session->ssl) & SSL_SENT_SHUTDOWN))
        SSL_shutdown(session->ssl);
    ERR_clear_error();
}

static void finish_tls(struct transport *transport)
{
    struct tls_session *session = transport->session;
    if (session->is_finishing && !transport->has_unsent)
        return;
    say_goodbye(session);
    session->is_finishing = true;
    flush(transport);
}

static void close_tls(void *context, int fd)
{
    struct tls_session *session = context;
    SSL_free(session->ssl);
    buf_free(&session->received);
    buf_free(&session->unsent);
    budget_track(BUDGET_TLS, &session->counted, 0);
    free(session);
    close(fd);
}

bool session_start(struct transport *transport, SSL *ssl, struct str received)
{
    static const struct transport_form form = {read_tls, write_tls, close_tls, finish_tls, flush};
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, define_bio_method);
    struct tls_session *session = calloc(1, sizeof *session);
    BIO *bio = session && bio_method ? BIO_new(bio_method) : NULL;
    if (!bio || !buf_reserve(&session->received, received.len)) {
        BIO_free(bio);
        SSL_free(ssl);
        free(session);
        return false;
    }
    session->ssl = ssl;
    session->transport = transport;
    buf_add(&session->received, received);
    BIO_set_data(bio, session);
    BIO_set_init(bio, true);
    SSL_set_bio(ssl, bio, bio);
    SSL_set_accept_state(ssl);
    transport->form = &form;
    transport->session = session;
    return true;
}

enum progress session_shake_hands(struct transport *transport, const char **cause)
{
    struct tls_session *session = transport->session;
    ERR_clear_error();
    enum io_result result = SSL_do_handshake(session->ssl) == 1 ? IO_DONE : judge_failure(session);
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    ERR_clear_error();
    flush(transport);
    if (result == IO_DONE) {
        transport->readable = may_have_input(session);
        return PROGRESS_DONE;
    }
    if (result == IO_BLOCKED && !session->is_broken)
        return PROGRESS_WAITING;
    *cause = reason ? reason : "closed in the handshake";
    return PROGRESS_FAILED;
}

bool session_is_resumed(const struct transport *transport)
{
    const struct tls_session *session = transport->session;
    return SSL_session_reused(session->ssl);
}
