#include "proxy/log/ranking.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <pthread.h>
#include <stdio.h>

enum {
    THREADS = 3,
    ROUNDS = 20000,
    HEAVY_BYTES = 1000
};

static void *add_traffic(void *unused)
{
    for (int i = 0; i < ROUNDS; i++) {
        char light[32];
        snprintf(light, sizeof light, "light%d", i);
        ranking_add((struct str[RANKING_COUNT]){str_of(light)}, &(struct tally){1, 0, 100, 0});
        ranking_add((struct str[RANKING_COUNT]){i % 4 ? STR("first") : STR("second")},
                    &(struct tally){1, i % 2, HEAVY_BYTES, i % 2 ? HEAVY_BYTES : 0});
    }
    return unused;
}

static void heavy_names_outlast_a_flood_of_light_ones_and_are_summed_over_threads(void **state)
{
    (void)state;
    struct rank ranks[3];
    pthread_t threads[THREADS];
    assert_int_equal(ranking_take(RANKING_HOSTS, ranks, 3), 0);
    for (size_t i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, add_traffic, NULL), 0);
    for (size_t i = 0; i < THREADS; i++) {
        assert_int_equal(ranking_take(RANKING_CLIENTS, ranks, 3), 0);
        pthread_join(threads[i], NULL);
    }
    assert_int_equal(ranking_take(RANKING_HOSTS, ranks, 3), 3);
    assert_true(str_equal((struct str){ranks[0].name, ranks[0].name_size}, STR("first")));
    assert_int_equal(ranks[0].tally.requests, THREADS * ROUNDS / 4 * 3);
    assert_int_equal(ranks[0].tally.hit_bytes, THREADS * ROUNDS / 2 * HEAVY_BYTES);
    assert_int_equal(ranks[1].tally.sent_bytes, THREADS * ROUNDS / 4 * HEAVY_BYTES);
    assert_in_range(ranks[2].tally.requests, 1, THREADS);
    assert_int_equal(ranking_take(RANKING_HOSTS, ranks, 3), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(heavy_names_outlast_a_flood_of_light_ones_and_are_summed_over_threads),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
