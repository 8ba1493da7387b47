/* What passes between nodes: links, sealed values, and the formats of the messages. */
#include <unistd.h>

#include "base/clock.h"
#include "proxy/cluster/link/peer_request_format.h"
#include "proxy/cluster/link/serialised_entry.h"
#include "proxy/cluster/outbound/recall.h"
#include "proxy/cluster/protocol/invalidation.h"
#include "proxy/origin/barred.h"
#include "tests/unit/proxy/cache/objects/entries.h"

/* Links. Each end has a socket pair of its own, and the test carries the bytes between them. */

static struct loop loop;
static struct task task;
static struct secret secret, other_secret;
static struct end {
    struct transport transport;
    struct link link;
    int wire;
} caller, callee;

static void do_nothing(struct task *posted)
{
    (void)posted;
}

static void open_end(struct end *end, enum link_role role, const struct secret *its_secret)
{
    int fds[2];
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds), 0);
    assert_true(transport_open(&end->transport, fds[0], &task));
    link_init(&end->link, &end->transport, role, its_secret);
    end->wire = fds[1];
}

static void close_end(struct end *end)
{
    link_destroy(&end->link);
    transport_close(&end->transport);
    close(end->wire);
}

/* What an end has sent. It lasts for the next three calls. */
static struct str tap(struct end *end)
{
    static char spaces[4][64 * 1024];
    static size_t turn;
    char *space = spaces[turn++ % COUNT_OF(spaces)];
    assert_int_not_equal(link_flush(&end->link), PROGRESS_FAILED);
    ssize_t count = read(end->wire, space, sizeof *spaces);
    return (struct str){space, count > 0 ? (size_t)count : 0};
}

static void feed(struct end *end, struct str bytes)
{
    assert_int_equal(write(end->wire, bytes.ptr, bytes.len), bytes.len);
    end->link.transport->readable = true;
}

static enum progress connect_ends(const struct secret *callers)
{
    open_end(&caller, LINK_CALLER, callers);
    open_end(&callee, LINK_CALLEE, &secret);
    feed(&caller, tap(&callee));
    assert_int_equal(link_greet(&caller.link), PROGRESS_DONE);
    feed(&callee, tap(&caller));
    return link_greet(&callee.link);
}

static void close_ends(void)
{
    close_end(&caller);
    close_end(&callee);
}

static struct str frame_from(struct end *end, const char *text)
{
    link_send(&end->link, FRAME_BODY, str_of(text));
    return tap(end);
}

static void expect_frame(struct end *end, const char *text)
{
    struct frame frame;
    assert_int_equal(link_receive(&end->link, &frame), PROGRESS_DONE);
    assert_int_equal(frame.kind, FRAME_BODY);
    check_text("payload", frame.payload.bytes, text);
    piece_release(&frame.payload);
}

static void expect_refusal(struct end *end, struct str bytes)
{
    struct frame frame;
    feed(end, bytes);
    assert_int_equal(link_receive(&end->link, &frame), PROGRESS_FAILED);
    assert_true(end->link.is_impostor);
}

TEST(frames_are_unreadable_and_survive_being_split_anywhere)
{
    struct frame frame;
    open_end(&caller, LINK_CALLER, &secret);
    open_end(&callee, LINK_CALLEE, &secret);
    for (struct end *from = &callee, *to = &caller; to;
         from = to, to = to == &caller ? &callee : NULL) {
        for (struct str rest = tap(from); rest.len > 0; rest = str_skip(rest, 1)) {
            feed(to, str_take(rest, 1));
            assert_int_equal(link_greet(&to->link),
                             rest.len > 1 ? PROGRESS_WAITING : PROGRESS_DONE);
        }
    }
    struct str rest = frame_from(&caller, "confidential");
    assert_null(memmem(rest.ptr, rest.len, "confidential", strlen("confidential")));
    for (; rest.len > 0; rest = str_skip(rest, 1)) {
        assert_int_equal(link_receive(&callee.link, &frame), PROGRESS_WAITING);
        feed(&callee, str_take(rest, 1));
    }
    expect_frame(&callee, "confidential");

    link_send(&callee.link, FRAME_BODY, STR("two at once"));
    feed(&caller, frame_from(&callee, ""));
    expect_frame(&caller, "two at once");
    expect_frame(&caller, "");

    shutdown(caller.wire, SHUT_WR);
    caller.link.transport->readable = true;
    assert_int_equal(link_receive(&caller.link, &frame), PROGRESS_FAILED);
    assert_false(caller.link.is_impostor);
    close_ends();
}

TEST(a_frame_with_any_byte_changed_is_refused)
{
    static char padded[128 * 1024]; /* since a changed length makes it wait for more */
    for (size_t at = 0, size = 1; at < size; at++) {
        assert_int_equal(connect_ends(&secret), PROGRESS_DONE);
        struct str bytes = frame_from(&caller, "text");
        memcpy(padded, bytes.ptr, size = bytes.len);
        padded[at] ^= 1;
        expect_refusal(&callee, (struct str){padded, sizeof padded});
        close_ends();
    }
}

TEST(a_frame_out_of_its_place_is_refused)
{
    enum {
        REPEATED,
        DROPPED,
        REORDERED,
        REFLECTED,
        FROM_ANOTHER_LINK,
        WAYS
    };
    for (int way = 0; way < WAYS; way++) {
        assert_int_equal(connect_ends(&secret), PROGRESS_DONE);
        if (way == REFLECTED) { /* so that the number is the one that the caller expects */
            feed(&caller, frame_from(&callee, "zero"));
            expect_frame(&caller, "zero");
        }
        struct str first = frame_from(&caller, "one"), second = frame_from(&caller, "two");
        if (way == REPEATED) {
            feed(&callee, first);
            expect_frame(&callee, "one");
        } else if (way == REORDERED) {
            feed(&callee, second);
        } else if (way == FROM_ANOTHER_LINK) {
            close_ends();
            assert_int_equal(connect_ends(&secret), PROGRESS_DONE);
        }
        expect_refusal(way == REFLECTED ? &caller : &callee, way == DROPPED ? second : first);
        close_ends();
    }
}

TEST(a_greeting_with_the_wrong_secret_or_protocol_or_from_a_recording_is_refused)
{
    assert_int_equal(connect_ends(&other_secret), PROGRESS_FAILED);
    assert_true(callee.link.is_impostor);
    expect_refusal(&caller, frame_from(&callee, "text"));
    close_ends();

    open_end(&caller, LINK_CALLER, &secret);
    open_end(&callee, LINK_CALLEE, &secret);
    feed(&caller, tap(&callee));
    link_greet(&caller.link);
    struct str openings[] = {tap(&caller), STR("GET / HTTP/1.1\r\nHost: a\r\n\r\n")};
    close_ends();
    for (size_t i = 0; i < COUNT_OF(openings); i++) {
        open_end(&callee, LINK_CALLEE, &secret);
        feed(&callee, openings[i]);
        assert_int_equal(link_greet(&callee.link), PROGRESS_FAILED);
        assert_true(callee.link.is_impostor);
        close_end(&callee);
    }
}

static struct piece carry_frame(void)
{
    struct frame frame = {0};
    enum progress progress;
    while ((progress = link_receive(&callee.link, &frame)) == PROGRESS_WAITING) {
        struct str bytes = tap(&caller);
        assert_true(bytes.len > 0);
        feed(&callee, bytes);
    }
    assert_int_equal(progress, PROGRESS_DONE);
    return frame.payload;
}

TEST(the_largest_frame_passes_and_a_larger_one_is_neither_sent_nor_awaited)
{
    static char bytes[FRAME_MAX + 1];
    assert_int_equal(connect_ends(&secret), PROGRESS_DONE);
    link_send(&caller.link, FRAME_BODY, (struct str){bytes, FRAME_MAX});
    struct piece payload = carry_frame();
    assert_true(str_equal(payload.bytes, (struct str){bytes, FRAME_MAX}));
    piece_release(&payload);
    link_send(&caller.link, FRAME_BODY, (struct str){bytes, FRAME_MAX + 1});
    assert_int_equal(link_flush(&caller.link), PROGRESS_FAILED);
    uint32_t header = htole32((FRAME_MAX + 1) << 8 | FRAME_BODY);
    expect_refusal(&callee, (struct str){(const char *)&header, sizeof header});
    close_ends();

    open_end(&caller, LINK_CALLER, &secret);
    open_end(&callee, LINK_CALLEE, &secret);
    feed(&callee, tap(&caller));
    feed(&callee, STR("\0\1\0\0")); /* before the proof, one byte is too many */
    assert_int_equal(link_greet(&callee.link), PROGRESS_FAILED);
    close_ends();
}

TEST(a_sealed_value_opens_only_whole_and_under_its_label_and_secret)
{
    struct buf sealed = {0}, again = {0}, out = {0};
    secret_seal(&secret, STR("label"), STR("value"), &sealed);
    secret_seal(&secret, STR("label"), STR("value"), &again);
    assert_false(str_equal(buf_str(&sealed), buf_str(&again)));
    assert_null(memmem(sealed.ptr, sealed.len, "value", strlen("value")));
    assert_false(secret_open(&other_secret, STR("label"), buf_str(&sealed), &out));
    assert_false(secret_open(&secret, STR("other"), buf_str(&sealed), &out));
    for (size_t at = 0; at < sealed.len; at++) {
        assert_false(secret_open(&secret, STR("label"), str_take(buf_str(&sealed), at), &out));
        sealed.ptr[at] ^= 1;
        assert_false(secret_open(&secret, STR("label"), buf_str(&sealed), &out));
        sealed.ptr[at] ^= 1;
    }
    assert_true(secret_open(&secret, STR("label"), buf_str(&sealed), &out));
    check_written("opened", &out, "value");
    assert_int_not_equal(secret_id(&secret, STR("a")), secret_id(&other_secret, STR("a")));
    buf_free(&sealed);
    buf_free(&again);
}

/* Formats */

TEST(numbers_of_every_width_come_back_and_a_failure_lasts)
{
    struct buf out = {0};
    for (int bits = 0; bits < 64; bits++) {
        pack_number(&out, (uint64_t)1 << bits);
        pack_number(&out, UINT64_MAX >> bits);
    }
    pack_number(&out, 2);
    pack_text(&out, STR("text"));
    struct unpacker in = {buf_str(&out), false};
    for (int bits = 0; bits < 64; bits++) {
        assert_int_equal(unpack_number(&in), (uint64_t)1 << bits);
        assert_int_equal(unpack_number(&in), UINT64_MAX >> bits);
    }
    assert_false(in.failed);
    assert_false(unpack_flag(&in));
    assert_true(unpack_text(&in).len == 0 && in.failed);
    in = (struct unpacker){STR("\x80\x80\x80\x80\x80\x80\x80\x80\x80\x80\1"), false};
    assert_true(unpack_number(&in) == 0 && in.failed);
    buf_free(&out);
}

/* Each unpacks a message and packs it again. */

static void copy_set_update(struct set_update set_update, struct buf *out)
{
    assert_true(set_update.ids.len / sizeof(uint64_t) <= set_update.end.read);
    set_update_pack_head(out, set_update.end, set_update.renews_lease,
                         set_update.ids.len / sizeof(uint64_t));
    buf_add(out, set_update.ids);
}

static void copy_recall(struct unpacker *in, struct buf *out)
{
    struct recall_terms terms = recall_terms_unpack(in);
    pack_text(out, terms.url);
    pack_text(out, terms.key);
    pack_number(out, terms.moves);
    if (!in->failed)
        copy_set_update(terms.set_update, out);
}

static void copy_invalidation(struct unpacker *in, struct buf *out)
{
    struct invalidation invalidation = invalidation_unpack(in);
    assert_true(invalidation.kind <= INVALIDATION_SELECTION);
    invalidation_pack(out, invalidation);
}

static void copy_terms(struct unpacker *in, struct buf *out)
{
    struct peer_request_terms terms = peer_request_terms_unpack(in);
    assert_true(terms.clearance <= CLEARANCE_HOST);
    peer_request_terms_pack(out, &terms);
}

static void copy_head(struct unpacker *in, struct buf *out)
{
    struct peer_reply_head head = peer_reply_head_unpack(in);
    assert_true(head.reply.status <= 999 && head.reply.framing.kind <= FRAMING_UNTIL_CLOSE &&
                head.status.forward <= FORWARD_BYPASS && head.status.unstored < UNSTORED_COUNT);
    peer_reply_head_pack(out, &head);
}

typedef void copy_fn(struct unpacker *in, struct buf *out);

/* The bytes get a block of their own, so that a sanitizer sees any reading beyond them. */
static bool try_copy(copy_fn *copy, struct str bytes, struct buf *out)
{
    struct piece exact;
    if (!piece_copy(&exact, bytes))
        abort();
    struct unpacker in = {exact.bytes, false};
    buf_clear(out);
    copy(&in, out);
    piece_release(&exact);
    return !in.failed;
}

/* Frees the message. */
static void check_format(copy_fn *copy, struct buf *message)
{
    struct buf out = {0}, again = {0};
    assert_true(try_copy(copy, buf_str(message), &out));
    assert_true(str_equal(buf_str(&out), buf_str(message)));
    for (size_t size = 0; size < message->len; size++)
        assert_false(try_copy(copy, str_take(buf_str(message), size), &out));

    uint64_t seed = message->len;
    for (int fanout = 0; fanout < 5000; fanout++) {
        char bytes[128];
        memcpy(bytes, message->ptr, message->len);
        for (int changes = 1 << fanout % 8; changes > 0; changes--)
            bytes[random_below(&seed, message->len)] =
                (char)random_below(&seed, fanout % 3 ? 256 : 3);
        if (!try_copy(copy, (struct str){bytes, message->len}, &out))
            continue;
        assert_true(out.len <= message->len && try_copy(copy, buf_str(&out), &again));
        assert_true(str_equal(buf_str(&out), buf_str(&again)));
    }
    buf_free(&out);
    buf_free(&again);
    buf_free(message);
}

TEST(messages_come_back_whole_and_arbitrary_bytes_stay_in_range)
{
    struct buf message = {0};
    pack_text(&message, STR("url"));
    pack_text(&message, STR("key"));
    pack_number(&message, true);
    copy_set_update((struct set_update){{UINT64_MAX, 2}, true, .ids = STR("first idsecondid")},
                    &message);
    check_format(copy_recall, &message);

    invalidation_pack(&message, (struct invalidation){INVALIDATION_PURGE, STR("a\0b")});
    check_format(copy_invalidation, &message);

    for (int flag = 0; flag < 3; flag++) {
        peer_request_terms_pack(
            &message, &(struct peer_request_terms){STR("key"), flag == 0, flag == 1, STR("GET"),
                                                   CLEARANCE_HOST, STR("barred"), flag == 2, 4097});
        check_format(copy_terms, &message);
    }
    for (int flag = 0; flag < 4; flag++) {
        struct peer_reply_head head = {
            .reply = {.status = 206,
                      .framing = {.kind = FRAMING_UNTIL_CLOSE, .length = UINT64_MAX}},
            .status = {FORWARD_STALE, 304, UNSTORED_CLUSTER, flag == 0, flag == 1, flag == 2,
                       .has_ttl = flag == 3, .ttl = -5},
            .text = STR("head"),
        };
        peer_reply_head_pack(&message, &head);
        check_format(copy_head, &message);
    }
}

TEST(barred_addresses_of_both_families_are_found_and_a_remnant_is_not)
{
    const char *ips[] = {"10.0.0.1", "fd00::1", "::10.0.0.1", "10.0.0.2"};
    struct address addresses[COUNT_OF(ips)];
    struct buf barred = {0};
    for (size_t i = 0; i < COUNT_OF(ips); i++) {
        assert_true(address_parse(&addresses[i], str_of(ips[i]), (uint16_t)i));
        assert_false(barred_has(buf_str(&barred), &addresses[i]));
        barred_add(&barred, &addresses[i]);
    }
    assert_memory_equal(barred.ptr, "\0\0\0\0\0\0\0\0\0\0\xff\xff\x0a\0\0\x01", 16);
    struct str cut_short = str_take(buf_str(&barred), barred.len - 1);
    for (size_t i = 0; i < COUNT_OF(ips); i++)
        assert_int_equal(barred_has(cut_short, &addresses[i]), i + 1 < COUNT_OF(ips));
    buf_free(&barred);
}

TEST(a_serialised_entry_keeps_its_age_and_segment_whatever_the_clocks_say)
{
    enum {
        AGE = 5000,
        ASKED = 1000000
    };
    struct memory *memory = memory_new(1024 * 1024, POLICY_SRT, NULL, NULL);
    struct entry *sent = object_of(numbered_key(1), 42, 100);
    int64_t before = clock_wall();
    struct entry_facts facts = sent->facts;
    facts.era = 9;
    facts.copy_stamp = 3;
    facts.freshness.born_ms = before - AGE;
    memset(sent->body.blob->bytes, 'x', 100);
    entry_assign(&sent, entry_new(sent->key, &facts, sent->text, sent->body));
    memory_put(memory, sent, MEMORY_WRITE_THROUGH);
    assert_int_equal(connect_ends(&secret), PROGRESS_DONE);
    serialised_entry_send(&caller.link, memory, sent);
    struct piece payload = carry_frame();

    struct serialised_entry serialised;
    assert_true(serialised_entry_open(&serialised, payload, ASKED));
    struct entry *got = serialised_entry_build(&serialised);
    assert_true(key_equal(got->key, sent->key) && str_equal(got->text, sent->text) &&
                str_equal(got->body.bytes, sent->body.bytes));
    assert_true(got->facts.version == 42 && got->facts.era == 9 && got->facts.copy_stamp == 0);
    assert_int_equal(got->item.segment, POLICY_PROTECTED);
    assert_in_range(ASKED - got->facts.freshness.born_ms, AGE, AGE + clock_wall() - before);

    for (size_t at = 0; at < payload.bytes.len; at++) {
        assert_false(serialised_entry_open(
            &serialised, (struct piece){payload.blob, str_take(payload.bytes, at)}, 0));
        for (int bit = 0; bit < 8; bit++) {
            payload.blob->bytes[at] ^= 1 << bit;
            if (serialised_entry_open(&serialised, payload, ASKED))
                assert_true(serialised.facts.length == serialised.body.bytes.len &&
                            serialised.facts.kind != ENTRY_SLICE &&
                            serialised.segment <= POLICY_PROTECTED);
            payload.blob->bytes[at] ^= 1 << bit;
        }
    }
    piece_release(&payload);
    entry_release(got);
    entry_release(sent);
    memory_free(memory);
    close_ends();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(frames_are_unreadable_and_survive_being_split_anywhere),
        cmocka_unit_test(a_frame_with_any_byte_changed_is_refused),
        cmocka_unit_test(a_frame_out_of_its_place_is_refused),
        cmocka_unit_test(
            a_greeting_with_the_wrong_secret_or_protocol_or_from_a_recording_is_refused),
        cmocka_unit_test(the_largest_frame_passes_and_a_larger_one_is_neither_sent_nor_awaited),
        cmocka_unit_test(a_sealed_value_opens_only_whole_and_under_its_label_and_secret),
        cmocka_unit_test(numbers_of_every_width_come_back_and_a_failure_lasts),
        cmocka_unit_test(messages_come_back_whole_and_arbitrary_bytes_stay_in_range),
        cmocka_unit_test(barred_addresses_of_both_families_are_found_and_a_remnant_is_not),
        cmocka_unit_test(a_serialised_entry_keeps_its_age_and_segment_whatever_the_clocks_say),
    };
    secret_derive(&secret, STR("the secret"));
    secret_derive(&other_secret, STR("the secreT"));
    if (!loop_init(&loop, NULL))
        return 1;
    task_init(&task, &loop, do_nothing);
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    loop_destroy(&loop);
    return failures;
}
