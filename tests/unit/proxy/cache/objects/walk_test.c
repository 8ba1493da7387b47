#include "proxy/cache/objects/walk.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdio.h>

enum {
    KEPT = 5000,
    ADDED_MAX = 60000
};

static void add_entry(struct memory *memory, int number)
{
    char key[32];
    snprintf(key, sizeof key, "http://a.test/%d", number);
    struct entry_facts facts = {.kind = ENTRY_OBJECT, .length = (uint64_t)number};
    struct entry *entry = entry_new(key_of(str_of(key)), &facts, STR(""), (struct piece){0});
    assert_true(memory_put(memory, entry, MEMORY_FILL));
    entry_release(entry);
}

static void do_nothing(struct task *task)
{
    (void)task;
}

static void each_url_is_met_once_while_the_tables_grow_and_the_cursor_travels(void **state)
{
    (void)state;
    static struct catalog catalog;
    static int met[KEPT];
    struct loop loop;
    struct task task;
    assert_true(loop_init(&loop, NULL));
    task_init(&task, &loop, do_nothing);
    catalog.memory = memory_new(1 << 30, POLICY_LRU, NULL, NULL);
    int added = 0;
    while (added < KEPT)
        add_entry(catalog.memory, added++);

    struct walk walk = {.catalog = &catalog, .task = &task};
    while (walk.cursor.stage != WALK_END) {
        struct buf text = {0};
        walk_cursor_write(&text, walk.cursor);
        assert_true(walk_cursor_parse(&walk.cursor, buf_str(&text)));
        buf_free(&text);
        walk_fetch(&walk);
        for (struct walk_item item; walk_take(&walk, &item);) {
            if (item.length < KEPT)
                met[item.length]++;
        }
        for (int i = 0; i < 1000 && added < ADDED_MAX; i++)
            add_entry(catalog.memory, added++);
    }
    for (size_t i = 0; i < KEPT; i++)
        assert_int_equal(met[i], 1);
    walk_free(&walk);
    memory_free(catalog.memory);
    loop_destroy(&loop);
}

static void a_cursor_that_no_walk_gave_is_refused(void **state)
{
    (void)state;
    const char *const texts[] = {"",
                                 "1",
                                 "30000000000000000",
                                 "a0000000000000000",
                                 "1-000000000000001",
                                 "100000000000000000"};
    struct walk_cursor cursor;
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_false(walk_cursor_parse(&cursor, str_of(texts[i])));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_url_is_met_once_while_the_tables_grow_and_the_cursor_travels),
        cmocka_unit_test(a_cursor_that_no_walk_gave_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
