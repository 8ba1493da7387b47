#include "proxy/cache/objects/variants.h"

#include "tests/unit/proxy/cache/objects/entries.h"
#include "tests/unit/proxy/http/messages.h"

/* What a store of format 1 holds for an object. Changing this breaks existing stores. */
static const char STORED[] = "\x01\x02\xc8\x00"
                             "\x05\x00\x00\x00"
                             "\x00\x00\x20\x00\x00\x00\x00\x00"
                             "\x08\x07\x06\x05\x04\x03\x02\x01"
                             "\x3c\x00\x00\x00\x0a\x00\x00\x00\x14\x00\x00\x00\x00\x00\x00\x00"
                             "HTTP/1.1 200 OK\r\n";

static struct entry *read_head(size_t size, size_t body_size)
{
    struct store_record record = {.tag = 7, .head = {STORED, size}, .body = {"body", body_size}};
    return entry_from_record(numbered_key(1), &record, NULL);
}

TEST(the_stored_form_of_an_object_is_fixed)
{
    struct entry *entry = read_head(sizeof STORED - 1, 0);
    assert_non_null(entry);
    const struct entry_facts *facts = &entry->facts;
    assert_true(facts->kind == ENTRY_OBJECT && facts->flags == ENTRY_RESUMABLE);
    assert_true(facts->version == 7 && facts->status == 200 && facts->length == 2 << 20);
    struct freshness expected = {0x0102030405060708, 60, 10, 20,
                                 FRESHNESS_EXPLICIT | FRESHNESS_MUST_REVALIDATE};
    assert_memory_equal(&facts->freshness, &expected, sizeof expected);

    struct store_record record = entry_record(entry);
    assert_int_equal(record.head.size, sizeof STORED - 1);
    assert_memory_equal(record.head.data, STORED, record.head.size);
    entry_release(entry);
}

TEST(a_record_that_contradicts_itself_is_no_entry)
{
    assert_null(read_head(39, 0));
    assert_null(read_head(sizeof STORED - 1, 4));
}

TEST(the_keys_of_slices_and_variants_are_fixed)
{
    struct key_space space;
    struct key key = key_of_slice(&space, 0x0102, 3);
    assert_true(str_equal(key.text, STR("\x02\x02\x01\0\0\0\0\0\0\x03\0\0\0\0\0\0\0")));

    struct entry_facts facts = {.kind = ENTRY_VARIANTS, .version = 0x0102};
    struct entry *list =
        entry_new(numbered_key(1), &facts, STR("accept-encoding\n"), (struct piece){0});
    assert_true(variants_key_for(list, fields_with("Accept-Encoding: gzip, br"), &space, &key));
    struct buf text = {0};
    for (size_t i = 0; i < key.text.len; i++)
        buf_printf(&text, "%02x", (unsigned char)key.text.ptr[i]);
    check_written("variant", &text, "010201000000000000b905ce921b8f9a7e6c44d9d0261f9ce2");
    entry_release(list);
}

TEST(a_full_list_of_variants_drops_its_oldest)
{
    static const char *const requests[] = {"A: 1", "A: 2", "B: 1", "A:"};
    struct key_space spaces[COUNT_OF(requests)];
    struct key keys[COUNT_OF(requests)];
    struct entry *list = variants_new(numbered_key(1), STR("a"), 0);
    for (size_t i = 0; i < COUNT_OF(requests); i++) {
        assert_true(variants_key_for(list, fields_with(requests[i]), &spaces[i], &keys[i]));
        assert_false(variants_list(list, keys[i]));
        entry_assign(&list, variants_add(list, keys[i], 3));
    }
    for (size_t i = 0; i < COUNT_OF(requests); i++)
        check_number(requests[i], variants_list(list, keys[i]), i > 0);
    check_text("names", variants_names(list), "a");
    entry_release(list);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_stored_form_of_an_object_is_fixed),
        cmocka_unit_test(a_record_that_contradicts_itself_is_no_entry),
        cmocka_unit_test(the_keys_of_slices_and_variants_are_fixed),
        cmocka_unit_test(a_full_list_of_variants_drops_its_oldest),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
