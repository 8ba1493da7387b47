#include "proxy/cache/objects/backlog.h"

#include <unistd.h>

#include "proxy/cache/objects/variants.h"
#include "proxy/log/counters.h"
#include "tests/unit/proxy/cache/objects/entries.h"
#include "tests/unit/proxy/http/messages.h"

#define BARRED "sixteen of bytes"

static void record(struct backlog *backlog, uint64_t number, const char *lines, struct span bytes,
                   uint64_t fetched_from)
{
    struct entry *object = object_of(numbered_key(number), 1, 10);
    struct entry *variants = variants_new(object->key, STR("accept-language"), 0);
    struct query query = {.origin_request.request = request_with("GET", lines), .url = object->key};
    query.origin_request.barred.bytes = STR(BARRED);
    backlog_record(backlog, &query, variants, object, bytes, fetched_from);
    request_release(query.origin_request.request);
    entry_release(variants);
    entry_release(object);
}

static void record_plain(struct backlog *backlog, uint64_t number)
{
    record(backlog, number, "A: b", (struct span){0, 10}, 0);
}

/* The numbers in the order in which they would be fetched, once memory has had none of them. */
static void check_order(struct backlog *backlog, const char *expected)
{
    struct buf order = {0};
    for (struct deferred *item; (item = backlog_take_unchecked(backlog));) {
        item->is_checked = true;
        backlog_add(backlog, item);
    }
    for (struct deferred *item; (item = backlog_take_checked(backlog)); deferred_free(item)) {
        buf_add(&order, str_skip(item->node.key, strlen("http://a/")));
        assert_true(str_equal(item->barred, STR(BARRED)));
    }
    check_written("order", &order, expected);
    assert_int_equal(counter_read(COUNTER_DELAYED_PENDING), 0);
    backlog_destroy(backlog);
}

TEST(it_is_bounded_holds_each_once_and_prefers_the_popular)
{
    struct backlog backlog;
    backlog_init(&backlog, 4);
    for (uint64_t number = 1; number <= 3; number++)
        record_plain(&backlog, number);
    record_plain(&backlog, 3);
    backlog_note_hit(&backlog, numbered_key(1));
    for (uint64_t number = 4; number <= 9; number++)
        record_plain(&backlog, number);
    backlog_forget(&backlog, numbered_key(8));
    check_order(&backlog, "139");
}

TEST(spans_are_joined_only_across_what_was_fetched)
{
    struct backlog backlog;
    backlog_init(&backlog, 4);
    record(&backlog, 1, "A: b", (struct span){10, 20}, 0);
    record(&backlog, 1, "A: b", (struct span){30, 40}, 0);
    record(&backlog, 1, "A: b", (struct span){900, 910}, 900); /* another client's range */
    struct deferred *item = backlog_take_unchecked(&backlog);
    struct span expected[] = {{10, 40}, {900, 910}};
    assert_int_equal(item->span_count, COUNT_OF(expected));
    assert_memory_equal(item->spans, expected, sizeof expected);
    assert_false(item->flags & DEFERRED_POPULAR);
    deferred_free(item);
    check_order(&backlog, "");
}

TEST(only_what_vary_names_is_repeated_and_never_a_request_with_credentials)
{
    static const struct {
        const char *lines, *repeated;
    } rows[] = {
        {"X-Secret: 1\r\nAccept-Language: de",
         "GET http://a/ HTTP/1.1\r\nHost: a\r\nAccept-Language: de\r\n"},
        {"Cookie: a=b\r\nAccept-Language: de", ""},
        {"Authorization: Basic YTpi", ""},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct backlog backlog;
        backlog_init(&backlog, 4);
        record(&backlog, 1, rows[i].lines, (struct span){0, 10}, 0);
        struct deferred *item = backlog_take_unchecked(&backlog);
        check_text(rows[i].lines, item->request, rows[i].repeated);
        check_number(rows[i].lines, item->flags & DEFERRED_REPEATABLE, item->request.len > 0);
        deferred_free(item);
        backlog_destroy(&backlog);
    }
}

TEST(it_is_saved_and_loaded_once_as_far_as_the_file_is_sound)
{
    char folder[] = "/tmp/wisecache-backlog-XXXXXX", path[64];
    assert_non_null(mkdtemp(folder));
    snprintf(path, sizeof path, "%s/delayed", folder);
    for (int is_damaged = 0; is_damaged < 2; is_damaged++) {
        struct backlog backlog;
        backlog_init(&backlog, 4);
        record_plain(&backlog, 1);
        record(&backlog, 2, "Cookie: a=b", (struct span){0, 10}, 0);
        record_plain(&backlog, 3);
        backlog_save(&backlog, folder);
        FILE *file = fopen(path, "r+");
        assert_non_null(file);
        if (is_damaged && fseek(file, -3, SEEK_END) == 0)
            fputc('#', file);
        fclose(file);
        backlog_load(&backlog, folder);
        check_order(&backlog, is_damaged ? "1" : "13");
    }
    assert_int_equal(rmdir(folder), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_is_bounded_holds_each_once_and_prefers_the_popular),
        cmocka_unit_test(spans_are_joined_only_across_what_was_fetched),
        cmocka_unit_test(only_what_vary_names_is_repeated_and_never_a_request_with_credentials),
        cmocka_unit_test(it_is_saved_and_loaded_once_as_far_as_the_file_is_sound),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
