#include "base/table.h"

#include <stdio.h>

#include "tests/unit/base/check.h"

TEST(it_agrees_with_a_model_even_when_hashes_collide)
{
    enum {
        KEYS = 1000
    };
    static struct {
        struct table_node node;
        char text[16];
        bool is_in;
    } items[KEYS];
    for (size_t i = 0; i < KEYS; i++) {
        snprintf(items[i].text, sizeof items[i].text, "%zu", i);
        items[i].node = (struct table_node){.hash = i / 3, .key = str_of(items[i].text)};
    }
    struct table table = {0};
    uint64_t seed = 1, count = 0;
    for (int step = 0; step < 20000; step++) {
        size_t i = random_below(&seed, KEYS);
        struct table_node *node = &items[i].node;
        assert_ptr_equal(table_find(&table, node->key, node->hash), items[i].is_in ? node : NULL);
        if (items[i].is_in)
            table_remove(&table, node);
        else
            assert_true(table_insert(&table, node));
        items[i].is_in = !items[i].is_in;
        count += items[i].is_in ? 1 : -1;
        assert_int_equal(table.count, count);
    }
    table_free(&table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_agrees_with_a_model_even_when_hashes_collide),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
